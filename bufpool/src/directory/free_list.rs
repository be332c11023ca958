//! The empty frames of one partition, by their local numbers.

use std::ops::Range;

use crate::id::FrameId;

#[derive(Default)]
pub(super) struct FreeList {
    /// The frames that have been emptied. As in PostgreSQL, the last one is reused first.
    emptied: Vec<u32>,
    /// The frames from this one on have held no page since they joined the pool.
    first_unused: FrameId,
    len: usize,
}

impl FreeList {
    #[inline]
    pub(super) fn len(&self) -> usize {
        self.len
    }

    pub(super) fn first_unused(&self) -> FrameId {
        self.first_unused
    }

    /// Takes a frame that has been emptied, or else one that has never been used.
    #[inline]
    pub(super) fn pop(&mut self) -> Option<FrameId> {
        self.len = self.len.checked_sub(1)?;
        Some(self.emptied.pop().map_or_else(
            || {
                self.first_unused += 1;
                self.first_unused - 1
            },
            |frame| frame as usize,
        ))
    }

    pub(super) fn push(&mut self, frame: FrameId) {
        self.emptied.push(frame as u32);
        self.len += 1;
    }

    /// Adds the frames of `added` that are empty, and returns the others. There are others only if
    /// this undoes a shrink.
    pub(super) fn grow(
        &mut self,
        added: Range<FrameId>,
        is_occupied: impl Fn(FrameId) -> bool,
    ) -> Vec<FrameId> {
        let first_unused = self.first_unused.clamp(added.start, added.end);
        let (occupied, empty): (Vec<_>, Vec<_>) =
            (added.start..first_unused).partition(|&frame| is_occupied(frame));
        empty.into_iter().for_each(|frame| self.push(frame));
        self.len += added.end - first_unused;
        occupied
    }

    /// Keeps only the frames below `count`.
    pub(super) fn shrink(&mut self, count: usize) {
        self.emptied.retain(|&frame| (frame as usize) < count);
        self.len = self.emptied.len() + count.saturating_sub(self.first_unused);
    }

    /// Records that all frames from `count` on have been emptied.
    pub(super) fn finish_shrinking(&mut self, count: usize) {
        self.first_unused = self.first_unused.min(count);
    }
}
