//! Finding the last evictable frame of a list, however many before it are pinned.
//!
//! Nobody tells a policy of an unpin, so pinned frames must be looked at again. A search looks at
//! the very back, then at a few of the frames that earlier searches passed, and then goes on from
//! where those stopped. Each frame is thus passed once, and none is moved.

use super::{ENDS, List, PREV, index_of};
use crate::policy::replacer::{FrameId, Frames};

/// Every search looks at so many frames from the back, so fewer pins than that change no choice.
const ALWAYS_CHECKED: usize = 16;
/// How many of the frames that were passed each search looks at again.
const RECHECKS: usize = 4;

/// Each cursor is on the last node that it has looked at, going from the back, or on `ENDS`.
#[derive(Clone)]
pub(super) struct Cursors {
    /// This node and those behind it were pinned when a search came by.
    skipped: u32,
    /// Goes round those nodes.
    rechecked: u32,
}

impl Cursors {
    pub(super) const START: Self = Self { skipped: ENDS, rechecked: ENDS };

    /// Steps off a `node` that is leaving its place, onto the one `behind` it.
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
    /// In a list of frames, the evictable one nearest the back. It stays in the list.
    ///
    /// This takes O(1) amortised time while any fixed share of the list is evictable. For that,
    /// behind 16 or more pinned frames an unpin may be noticed late.
    #[inline]
    pub fn last_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        Self::last_evictable_of([self], frames)
    }

    /// The [`last_evictable`](Self::last_evictable) frame of the first of the `lists` that has one.
    ///
    /// Asking them one by one would walk the whole of a list that is all pinned, at every miss.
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

    /// As [`last_evictable`](Self::last_evictable), but may overlook frames that were once pinned.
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

    /// Looks at the next in turn of the frames that were passed.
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
