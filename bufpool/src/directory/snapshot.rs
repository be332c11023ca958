//! What a warm restart asks of the directory.

use std::sync::atomic::Ordering::Relaxed;

use super::Directory;
use crate::policy::Hits;

impl Directory {
    pub(crate) fn empty_frames(&self) -> usize {
        self.state.lock().files.empty_frames()
    }

    /// For each frame, a number that is the higher the later its page is likely to leave.
    pub(crate) fn eviction_ranks(&self) -> Vec<u32> {
        let count = self.frames.count() as u32;
        // Frames that the policy does not name come after those it does, in the order of their counts.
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
