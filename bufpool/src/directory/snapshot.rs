//! A snapshot of the policy's eviction order, for a warm restart.

use std::sync::atomic::Ordering::Relaxed;

use super::Directory;
use crate::policy::Hits;

impl Directory {
    pub(crate) fn empty_frames(&self) -> usize {
        self.state.lock().files.empty_frames()
    }

    /// A rank for each frame. The higher the rank, the later the frame's page is likely to be
    /// evicted.
    pub(crate) fn eviction_ranks(&self) -> Vec<u32> {
        let count = self.frames.count() as u32;
        // Frames that the policy does not list rank after those that it does, by usage count.
        let usage_count = |frame| match self.hits {
            Hits::Counted { .. } => self.frames.header(frame).mark.load(Relaxed),
            _ => 0,
        };
        let mut ranks: Vec<u32> =
            (0..count as usize).map(|frame| count.saturating_add(usage_count(frame))).collect();
        let mut rank = 0;
        let mut visit = |frame: usize| {
            if let Some(known) = ranks.get_mut(frame) {
                *known = rank.min(*known);
            }
            rank += 1;
            rank < count
        };
        self.lock()
            .policy
            .call(&self.view(), |policy, frames| policy.next_victims(frames, &mut visit));
        ranks
    }
}
