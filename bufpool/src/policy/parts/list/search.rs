//! Finding the last evictable frame of a list, however many frames behind it are pinned.
//!
//! A policy is not notified of an unpin, so it must check pinned frames again. A search checks the
//! frames at the very back, then a few of the frames that earlier searches skipped, and then
//! continues from where those searches stopped. Each frame is therefore skipped once, and no frame
//! is moved.

use super::{ENDS, List, PREV, index_of};
use crate::policy::replacer::{FrameId, Frames};

/// Every search checks this many frames at the back, so fewer pins than this do not change the
/// choice of victim.
const ALWAYS_CHECKED: usize = 16;
/// The number of skipped frames that each search checks again.
const RECHECKS: usize = 4;

/// Each cursor moves from the back toward the front. It points to the last node that it has
/// checked, or to `ENDS`.
#[derive(Clone)]
pub(super) struct Cursors {
    /// This node and the nodes behind it were pinned when a search checked them.
    skipped: u32,
    /// Cycles through the skipped nodes.
    rechecked: u32,
}

impl Cursors {
    pub(super) const START: Self = Self { skipped: ENDS, rechecked: ENDS };

    /// Moves any cursor that is on `node`, which is being unlinked, to the node `behind` it.
    #[inline]
    pub(super) fn step_off(&mut self, node: u32, behind: u32) {
        if self.skipped == node {
            self.skipped = behind;
        }
        if self.rechecked == node {
            self.rechecked = behind;
        }
    }
}

impl List {
    /// In a list of frames, returns the evictable frame that is nearest the back. The frame stays
    /// in the list.
    ///
    /// This takes O(1) amortised time as long as some fixed share of the list is evictable. The
    /// price is that if 16 or more frames at the back are pinned, an unpin may be noticed late.
    #[inline]
    pub fn last_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        Self::last_evictable_of([self], frames)
    }

    /// Returns the [`last_evictable`](Self::last_evictable) frame of the first of the `lists` that
    /// has one.
    ///
    /// Prefer this to calling `last_evictable` on each list in turn, which at every miss would walk
    /// the whole of a list whose frames are all pinned.
    #[inline]
    pub fn last_evictable_of<const N: usize>(
        mut lists: [&mut Self; N],
        frames: Frames<'_>,
    ) -> Option<FrameId> {
        lists.iter_mut().find_map(|list| list.probe(frames)).or_else(|| {
            let longest = lists.iter().map(|list| list.len).max()?;
            (0..longest).find_map(|_| lists.iter_mut().find_map(|list| list.recheck(frames)))
        })
    }

    /// Like [`last_evictable`](Self::last_evictable), but may overlook frames that were pinned
    /// earlier.
    #[inline]
    pub(crate) fn probe(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        let back = self.back()?;
        if frames.is_evictable(back) { Some(back) } else { self.probe_past_pins(frames) }
    }

    #[cold]
    fn probe_past_pins(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        let is_evictable = |&frame: &FrameId| frames.is_evictable(frame);
        let near_the_back = self.iter().rev().take(ALWAYS_CHECKED).skip(1).find(is_evictable);
        near_the_back
            .or_else(|| (0..RECHECKS).find_map(|_| self.recheck(frames)))
            .or_else(|| self.skip_pinned(frames))
    }

    /// Checks the next of the skipped frames.
    fn recheck(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        let Cursors { skipped, rechecked } = &mut self.cursors;
        if *skipped == ENDS {
            return None;
        }
        if rechecked == skipped {
            *rechecked = ENDS;
        }
        let node = self.links[*rechecked as usize][PREV];
        let found = index_of(node).filter(|&frame| frames.is_evictable(frame));
        if found.is_none() {
            *rechecked = node;
        }
        found
    }

    fn skip_pinned(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        loop {
            let node = self.links[self.cursors.skipped as usize][PREV];
            let frame = index_of(node)?;
            if frames.is_evictable(frame) {
                return Some(frame);
            }
            self.cursors.skipped = node;
        }
    }
}
