//! Frames in order of a score.

use std::collections::BTreeSet;

use bufpool::policy::{FrameId, Frames, List};

/// This many pinned frames keep their position in the order. If a search meets more, it moves them
/// to `skipped`, so that later searches need not step over them. Each search also re-examines this
/// many of the skipped frames.
const PINNED_IN_PLACE: usize = 16;

/// Frames ordered by ascending score. Ties go to the frame that received its score first. Each
/// change takes O(log n).
pub(crate) struct Ranking<S> {
    order: BTreeSet<(S, u64, FrameId)>,
    /// Each frame's score, and the value of `changes` when the score was set.
    entries: Vec<Option<(S, u64)>>,
    changes: u64,
    /// Frames that were taken out of `order` because a search found them pinned.
    skipped: List,
}

impl<S: Copy + Ord + Default> Ranking<S> {
    pub(crate) fn new(frames: usize) -> Self {
        Self {
            order: BTreeSet::new(),
            entries: vec![None; frames],
            changes: 0,
            skipped: List::new(frames),
        }
    }

    pub(crate) fn score(&self, frame: FrameId) -> S {
        self.entries[frame].unwrap_or_default().0
    }

    pub(crate) fn set(&mut self, frame: FrameId, score: S) {
        self.remove(frame);
        self.changes += 1;
        self.entries[frame] = Some((score, self.changes));
        self.order.insert((score, self.changes, frame));
    }

    pub(crate) fn remove(&mut self, frame: FrameId) {
        if let Some((score, change)) = self.entries[frame].take() {
            self.order.remove(&(score, change, frame));
            self.skipped.remove(frame);
        }
    }

    pub(crate) fn iter(&self) -> impl Iterator<Item = FrameId> {
        self.order.iter().map(|&(_, _, frame)| frame).chain(self.skipped.iter())
    }

    pub(crate) fn lowest_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        for _ in 0..self.skipped.len().min(PINNED_IN_PLACE) {
            let frame = self.skipped.pop_back()?;
            match self.entries[frame].filter(|_| frames.is_evictable(frame)) {
                Some((score, change)) => _ = self.order.insert((score, change, frame)),
                None => self.skipped.push_front(frame),
            }
        }
        let mut in_place = self.order.iter().take(PINNED_IN_PLACE);
        if let Some(&(_, _, frame)) = in_place.find(|entry| frames.is_evictable(entry.2)) {
            return Some(frame);
        }
        while let Some(&(_, _, frame)) = self.order.first() {
            if frames.is_evictable(frame) {
                return Some(frame);
            }
            self.order.pop_first();
            self.skipped.push_front(frame);
        }
        self.skipped.last_evictable(frames)
    }
}
