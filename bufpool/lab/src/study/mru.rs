//! Most recently used, exactly as in the textbooks.
//!
//! In a loop, the page that was just accessed is the one needed last. MRU is therefore the best
//! policy for a loop, and LRU the worst.

use bufpool::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section, Source};

use super::parts::{check_lists, pins_aside};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "mru",
    "Evicts the most recently used page, which suits loops",
    &[],
    |_, frames| Box::new(Mru { recency: List::new(frames) }),
);

struct Mru {
    /// Last used at the back.
    recency: List,
}

impl Replacer for Mru {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        // A prefetched page has not been accessed yet, and must stay until it is.
        match load.source {
            Source::ReadAhead => self.recency.push_front(frame),
            _ => self.recency.push_back(frame),
        }
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.push_back(frame);
    }

    fn on_first_use(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.push_back(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.recency.last_evictable(frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.recency.iter().rev().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![self.recency.describe("recency, oldest first", frames)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        format!("it is the most recently used page{}", pins_aside(frame, self.recency.back()))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.recency.iter())
    }
}
