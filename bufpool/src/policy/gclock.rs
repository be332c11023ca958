//! PostgreSQL's clock sweep.

use super::{FrameId, Frames, Hits, Load, Replacer};

/// Each hit raises a page's count, and each pass of the hand lowers it. A page at 0 is the victim.
pub(super) struct Gclock {
    max: u32,
    hand: FrameId,
}

impl Gclock {
    pub(super) fn new(max: u32) -> Self {
        Self { max, hand: 0 }
    }
}

impl Replacer for Gclock {
    fn hits(&self) -> Hits {
        Hits::Counted { max: self.max, ring_max: 1 }
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        frames.set_mark(frame, 1);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let count = frames.count();
        let mut pinned_in_a_row = 0;
        // After `max` laps every count is 0, unless other threads keep raising them.
        for _ in 0..=count * (self.max as usize + 1) {
            let frame = self.hand;
            self.hand = if frame + 1 == count { 0 } else { frame + 1 };
            if frames.is_evictable(frame) {
                pinned_in_a_row = 0;
                match frames.mark(frame) {
                    0 => return Some(frame),
                    uses => frames.set_mark(frame, uses - 1),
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
}
