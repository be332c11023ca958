//! Last in, first out, exactly as in the textbooks.
//!
//! The first pages to be loaded stay for ever, and all the others take turns in one frame.

use bufpool::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section};

use super::parts::{check_lists, pins_aside};

pub(super) const KIND: PolicyKind =
    PolicyKind::new("lifo", "Evicts the page that was loaded last", &[], |_, frames| {
        Box::new(Lifo { stack: List::new(frames) })
    });

struct Lifo {
    /// Newest at the back.
    stack: List,
}

impl Replacer for Lifo {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.stack.push_back(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.stack.last_evictable(frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.stack.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.stack.iter().rev().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![self.stack.describe("stack, oldest first", frames)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        format!("it was loaded last{}", pins_aside(frame, self.stack.back()))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.stack.iter())
    }
}
