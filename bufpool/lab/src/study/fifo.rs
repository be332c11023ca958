//! First in, first out, exactly as in the textbooks.
//!
//! It ignores hits, and it can miss more often with more frames (Belady's anomaly).

use bufpool::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section};

use super::parts::{check_lists, pins_aside};

pub(super) const KIND: PolicyKind =
    PolicyKind::new("fifo", "Evicts the page that was loaded first", &[], |_, frames| {
        Box::new(Fifo { queue: List::new(frames) })
    });

struct Fifo {
    /// Newest at the front.
    queue: List,
}

impl Replacer for Fifo {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.queue.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.queue.last_evictable(frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.queue.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.queue.iter().rev().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![self.queue.describe("queue, newest first", frames)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        format!("it was loaded first{}", pins_aside(frame, self.queue.back()))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.queue.iter())
    }
}
