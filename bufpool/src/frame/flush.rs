//! The pool's hold on a page that it writes back.

#![allow(unsafe_code)]

use super::intent::{Intent, LatchConflict};
use super::state::State;
use super::{Frame, WaitMode};
use crate::id::PageId;

/// The right to write one version of a page. Until it is dropped the page stays in its frame, and
/// nobody else writes it (rule 1). Unless it [succeeds](Self::succeed), the page stays dirty
/// (rule 4).
pub(crate) struct Flush<'a> {
    frame: Frame<'a>,
    is_dirty: bool,
    is_latched: bool,
}

impl<'a> Flush<'a> {
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        wait_mode: WaitMode,
    ) -> Result<Self, LatchConflict> {
        let is_dirty = frame.acquire(page, Intent::Flush, wait_mode)?.is_dirty();
        Ok(Self { frame, is_dirty, is_latched: true })
    }

    pub(crate) fn frame(&self) -> Frame<'a> {
        self.frame
    }

    /// Whether there is anything to write.
    pub(crate) fn is_dirty(&self) -> bool {
        self.is_dirty
    }

    pub(crate) fn bytes(&self) -> &[u8] {
        assert!(self.is_latched);
        // SAFETY: the shared latch that came with the grant is held, and `&self` keeps it so
        // (rule 2).
        unsafe { self.frame.array.pages.page(self.frame.id) }
    }

    /// Releases the shared latch, so that writers can continue once the page has been copied.
    pub(crate) fn unlatch(&mut self) {
        self.is_latched = false;
        self.frame.release(State::copy_ended);
    }

    /// Records that the store has written the copy.
    pub(crate) fn succeed(mut self) {
        self.is_dirty = false;
    }
}

impl Drop for Flush<'_> {
    fn drop(&mut self) {
        let word = &self.frame.state;
        if !self.is_dirty && word.try_update(word.load(), State::held_clean).is_ok() {
            self.frame.array.dirty.remove(self.frame.id);
        }
        self.frame.release(|state| state.flush_ended(self.is_dirty));
    }
}
