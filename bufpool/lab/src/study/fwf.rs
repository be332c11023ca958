//! Flush when full (Karlin, Manasse, Rudolph and Sleator, 1988).
//!
//! A miss in a full pool evicts every page. Its worst case is no worse than LRU's, which shows how
//! little worst-case analysis says about a policy.
//!
//! A pool evicts one page at a time, so this is the lazy form: a flushed page keeps its frame until
//! the frame is needed. A request for such a page is a hit, but the page then counts towards the
//! next flush, as in the original. The flushes therefore happen at the same requests.

use bufpool::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section};

use super::parts::check_lists;

pub(super) const KIND: PolicyKind =
    PolicyKind::new("fwf", "Flush when full: evicts every page at once", &[], |_, frames| {
        Box::new(Fwf { kept: List::new(frames), flushed: List::new(frames) })
    });

struct Fwf {
    /// The pages that the original would hold.
    kept: List,
    flushed: List,
}

impl Replacer for Fwf {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.kept.push_front(frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        if self.flushed.remove(frame) {
            self.kept.push_front(frame);
        }
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.on_hit(frames, frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let victim = List::last_evictable_of([&mut self.flushed, &mut self.kept], frames)?;
        if self.kept.contains(victim) {
            while let Some(frame) = self.kept.pop_back() {
                self.flushed.push_front(frame);
            }
        }
        Some(victim)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.kept.remove(frame);
        self.flushed.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.flushed.iter().rev().chain(self.kept.iter().rev()).all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![
            self.kept.describe("accessed since the flush", frames),
            self.flushed.describe("flushed, but still in a frame", frames),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        let why = if self.kept.is_empty() {
            "the pool was full, so every page is flushed"
        } else {
            "it was flushed and has not been accessed since"
        };
        why.to_owned()
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.kept.iter().chain(self.flushed.iter()))
    }
}
