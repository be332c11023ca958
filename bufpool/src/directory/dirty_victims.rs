//! Asking the policies which dirty pages they will evict next, so that those can be written first.

use std::sync::atomic::Ordering::Relaxed;

use super::Directory;
use crate::id::{FrameId, PageId};

impl Directory {
    /// Passes to `visit` the dirty pages among the pool's next `depth` victims, each with an
    /// urgency that falls from 1 to 0 over that distance. This is for the background writer, and
    /// the policies may count on it to come back.
    pub(crate) fn dirty_victims(&self, depth: usize, mut visit: impl FnMut(PageId, FrameId, f32)) {
        let partitions = self.layout.in_use(self.usable_frames.load(Relaxed));
        let depth = depth.div_ceil(partitions);
        self.write_lookahead.store(depth, Relaxed);
        for partition in 0..partitions {
            self.dirty_victims_of(partition, depth, &mut visit);
        }
    }

    /// Passes to `visit` the dirty pages among the next `depth` victims in the partition of
    /// `frame`.
    pub(crate) fn dirty_victims_beside(
        &self,
        frame: FrameId,
        depth: usize,
        mut visit: impl FnMut(PageId, FrameId),
    ) {
        let (partition, _) = self.layout.locate(frame);
        self.dirty_victims_of(partition, depth, &mut |page, frame, _| visit(page, frame));
    }

    fn dirty_victims_of(
        &self,
        partition: usize,
        depth: usize,
        visit: &mut dyn FnMut(PageId, FrameId, f32),
    ) {
        let mut locked = self.lock(partition);
        let (numbering, count, mut left) = (locked.numbering, locked.count, depth);
        let mut consider = |local: FrameId| {
            if left > 0 && local < count {
                let frame = numbering.frame(local);
                if self.frames.dirty().contains(frame) && self.frames.at(frame).is_evictable() {
                    visit(self.frames.header(frame).page(), frame, left as f32 / depth as f32);
                }
            }
            left = left.saturating_sub(1);
            left > 0
        };
        self.ask_policy(&mut locked, |policy, frames| policy.next_victims(frames, &mut consider));
    }
}
