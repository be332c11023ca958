//! What a warm restart asks of the directory.

use std::sync::atomic::Ordering::Relaxed;

use super::Directory;
use crate::policy::Hits;

impl Directory {
    pub(crate) fn empty_frames(&self) -> usize {
        self.books.lock().files.empty_frames()
    }

    /// For each frame, a number that is the higher the later its page is likely to leave.
    pub(crate) fn turns_to_leave(&self) -> Vec<u32> {
        let count = self.frames.count() as u32;
        // Frames that the policy does not name come after those it does, in the order of their counts.
        let uses = |frame| match self.hits {
            Hits::Counted { .. } => self.frames.header(frame).mark.load(Relaxed),
            _ => 0,
        };
        let mut turns: Vec<u32> =
            (0..count as usize).map(|frame| count.saturating_add(uses(frame))).collect();
        let mut turn = 0;
        let mut name = |frame: usize| {
            if let Some(known) = turns.get_mut(frame) {
                *known = turn.min(*known);
            }
            turn += 1;
            turn < count
        };
        self.lock()
            .policy
            .consult(&self.view(), |policy, frames| policy.next_victims(frames, &mut name));
        turns
    }
}
