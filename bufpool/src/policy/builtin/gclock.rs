//! The clock sweep: PostgreSQL's generalised CLOCK, and the classic CLOCK with one reference bit.
//!
//! Each page has a usage count, which a hit increments up to a limit. To find a victim, the clock
//! hand moves round the frames. It skips pinned pages, decrements each count that is above 0, and
//! stops at the first page whose count is already 0.
//!
//! In PostgreSQL's version a new page starts with a count of 1, and an access through a ring buffer
//! raises a count only from 0 to 1. In the classic version the limit is 1 and a new page starts at
//! 0.

use crate::policy::parts::{check, filter_bounded, section, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section};

/// A frame's mark is its usage count.
pub(crate) struct Gclock {
    max: u32,
    /// The usage count of a page after its first access.
    initial: u32,
    hand: FrameId,
}

impl Gclock {
    /// PostgreSQL's clock sweep, with usage counts from 0 to `max`.
    pub(crate) fn new(max: u32) -> Self {
        Self { max, initial: 1, hand: 0 }
    }

    /// The classic CLOCK, in which a new page's reference bit is clear.
    pub(crate) fn one_bit() -> Self {
        Self { max: 1, initial: 0, hand: 0 }
    }
}

impl Replacer for Gclock {
    fn hits(&self) -> Hits {
        Hits::Counted { max: self.max, ring_max: self.initial }
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        frames.set_mark(frame, self.initial);
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        frames.set_mark(frame, frames.mark(frame).max(self.initial));
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let count = frames.count();
        let mut pinned_in_a_row = 0;
        // After `max` revolutions every count is 0, unless other threads keep incrementing them.
        for _ in 0..=count * (self.max as usize + 1) {
            let frame = self.hand;
            self.hand = if frame + 1 == count { 0 } else { frame + 1 };
            if frames.is_evictable(frame) {
                pinned_in_a_row = 0;
                match frames.mark(frame) {
                    0 => {
                        let after_next = if self.hand + 1 == count { 0 } else { self.hand + 1 };
                        frames.prepare_evictions(self.hand, after_next);
                        return Some(frame);
                    }
                    usage => frames.set_mark(frame, usage - 1),
                }
            } else {
                pinned_in_a_row += 1;
                if pinned_in_a_row == count {
                    break;
                }
            }
        }
        None
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let revolution = (self.hand..frames.count()).chain(0..self.hand);
        let is_at_zero = |frame| frames.page(frame).is_some() && frames.mark(frame) == 0;
        visit_victims(filter_bounded(revolution, is_at_zero), visit);
    }

    fn resize(&mut self, frames: Frames<'_>) -> bool {
        self.hand %= frames.count();
        true
    }

    // ---- Explaining and checking. Nothing below affects which page is evicted. ----

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame| {
            let hand = if frame == self.hand { ", hand" } else { "" };
            format!("{} {}{hand}", self.mark_name(), frames.mark(frame))
        };
        vec![section("clock, in frame order", frames, 0..frames.count(), note)]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        format!("it is the first unpinned page that the hand found with {} 0", self.mark_name())
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.hand < frames.count(), "the hand is on a frame")?;
        let in_range = |frame| frames.page(frame).is_none() || frames.mark(frame) <= self.max;
        check((0..frames.count()).all(in_range), "no count exceeds the limit")
    }
}

impl Gclock {
    fn mark_name(&self) -> &'static str {
        if self.initial == 0 { "bit" } else { "count" }
    }
}
