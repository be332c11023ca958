//! Frames in order of a score.

use std::collections::BTreeSet;

use bufpool::policy::{FrameId, Frames};

/// Frames from the lowest score up; among equals, that which got its score first comes first.
/// Each change takes O(log n).
pub(crate) struct Ranking<S> {
    order: BTreeSet<(S, u64, FrameId)>,
    /// Each frame's score, and when it got it.
    places: Vec<Option<(S, u64)>>,
    changes: u64,
}

impl<S: Copy + Ord + Default> Ranking<S> {
    pub(crate) fn new(frames: usize) -> Self {
        Self { order: BTreeSet::new(), places: vec![None; frames], changes: 0 }
    }

    pub(crate) fn score(&self, frame: FrameId) -> S {
        self.places[frame].unwrap_or_default().0
    }

    pub(crate) fn set(&mut self, frame: FrameId, score: S) {
        self.remove(frame);
        self.changes += 1;
        self.places[frame] = Some((score, self.changes));
        self.order.insert((score, self.changes, frame));
    }

    pub(crate) fn remove(&mut self, frame: FrameId) {
        if let Some((score, change)) = self.places[frame].take() {
            self.order.remove(&(score, change, frame));
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = FrameId> {
        self.order.iter().map(|&(_, _, frame)| frame)
    }

    pub(crate) fn lowest_evictable(&self, frames: Frames<'_>) -> Option<FrameId> {
        self.iter().find(|&frame| frames.is_evictable(frame))
    }
}
