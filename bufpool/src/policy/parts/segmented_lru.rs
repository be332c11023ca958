//! The two lists of segmented LRU, which SLRU and W-TinyLFU share.

use super::list::List;
use crate::policy::replacer::{FrameId, Frames, Section};

/// Two LRU lists. A hit moves a page to the protected segment. When that segment overflows, its
/// least recently used page moves to the head of the probationary segment.
pub(crate) struct SegmentedLru {
    pub(crate) probationary: List,
    pub(crate) protected: List,
    protected_limit: usize,
}

impl SegmentedLru {
    pub(crate) fn new(frames: usize, protected_limit: usize) -> Self {
        Self { probationary: List::new(frames), protected: List::new(frames), protected_limit }
    }

    /// Moves `frame` to the head of the protected segment.
    #[inline]
    pub(crate) fn promote(&mut self, frame: FrameId) {
        self.probationary.remove(frame);
        self.protected.push_front(frame);
        self.set_protected_limit(self.protected_limit);
    }

    /// Limits the protected segment to `limit` pages, and demotes any pages beyond the limit.
    pub(crate) fn set_protected_limit(&mut self, limit: usize) {
        self.protected_limit = limit;
        while self.protected.len() > limit
            && let Some(frame) = self.protected.pop_back()
        {
            self.probationary.push_front(frame);
        }
    }

    pub(crate) fn protected_limit(&self) -> usize {
        self.protected_limit
    }

    pub(crate) fn remove(&mut self, frame: FrameId) {
        _ = self.probationary.remove(frame) || self.protected.remove(frame);
    }

    /// Every frame, in the order of eviction.
    pub(crate) fn coldest_first(&self) -> impl Iterator<Item = FrameId> {
        self.probationary.iter().rev().chain(self.protected.iter().rev())
    }

    pub(crate) fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let protected = format!("protected (at most {}), newest first", self.protected_limit);
        vec![
            self.protected.describe(protected, frames),
            self.probationary.describe("probationary, newest first", frames),
        ]
    }
}
