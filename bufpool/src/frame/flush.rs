//! The pool's hold on a page that it writes back.

#![allow(unsafe_code)]

use super::state::{Obstacle, State, Want};
use super::{FrameArray, Patience};
use crate::policy::{FrameId, PageId};

/// The right to write one version of a page. Until it is dropped the page stays in its frame, and
/// nobody else writes it (rule 1). Unless it [succeeds](Self::succeed), the page stays dirty (rule 4).
pub(crate) struct Flush<'a> {
    array: &'a FrameArray,
    frame: u32,
    is_dirty: bool,
    is_latched: bool,
}

impl<'a> Flush<'a> {
    pub(crate) fn acquire(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
        patience: Patience,
    ) -> Result<Self, Obstacle> {
        let is_dirty = array.acquire(frame, page, Want::Flush, patience)?.is_dirty();
        Ok(Self { array, frame: frame as u32, is_dirty, is_latched: true })
    }

    pub(crate) fn frame(&self) -> FrameId {
        self.frame as usize
    }

    /// Whether there is anything to write.
    pub(crate) fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        assert!(self.is_latched);
        // SAFETY: the shared latch that came with the grant is held, and `&self` keeps it so (rule 2).
        unsafe { self.array.pages.page(self.frame()) }
    }

    /// Lets writers go on, now that the page has been copied.
    pub(crate) fn unlatch(&mut self) {
        self.is_latched = false;
        self.array.release(self.frame(), State::copy_ended);
    }

    /// The store has the copy.
    pub(crate) fn succeed(mut self) {
        self.is_dirty = false;
    }
}

impl Drop for Flush<'_> {
    fn drop(&mut self) {
        let word = &self.array.header(self.frame()).state;
        if !self.is_dirty && word.try_update(word.load(), State::held_clean).is_ok() {
            self.array.dirty.remove(self.frame());
        }
        self.array.release(self.frame(), |state| state.flush_ended(self.is_dirty));
    }
}
