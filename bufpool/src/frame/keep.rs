//! Holds on a frame that give no access to its bytes.

use std::mem::ManuallyDrop;

use super::state::{Obstacle, State, Want};
use super::{Access, Frame, Patience};
use crate::id::{FrameId, PageId};

/// Keeps a page in its frame.
pub(crate) struct Pinned<'a> {
    frame: Frame<'a>,
}

impl<'a> Pinned<'a> {
    /// Also returns the state before.
    #[inline]
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
        patience: Patience,
    ) -> Result<(Self, State), Obstacle> {
        let before = frame.acquire(page, Want::Pin(access), patience)?;
        Ok((Self { frame }, before))
    }

    /// Pins a page that the caller has latched.
    pub(crate) fn of_latched(frame: Frame<'a>) -> Result<Self, Obstacle> {
        let word = &frame.state;
        word.try_update(word.load(), State::pinned).map(|_| Self { frame })
    }

    /// Takes back a pin that was [detached](Self::detach).
    pub(crate) fn adopt(frame: Frame<'a>) -> Self {
        Self { frame }
    }

    pub(crate) fn frame(&self) -> Frame<'a> {
        self.frame
    }

    /// Keeps the pin but not the borrow, for an owner of the array.
    pub(crate) fn detach(self) -> FrameId {
        ManuallyDrop::new(self).frame.id
    }
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        self.frame.release(State::minus_pin);
    }
}

/// Asks other misses to pass over a victim that is being cleaned. Its page can still be pinned,
/// changed or removed.
pub(crate) struct Chosen<'a> {
    frame: Frame<'a>,
}

impl<'a> Chosen<'a> {
    pub(crate) fn new(frame: Frame<'a>) -> Self {
        frame.state.update(State::chosen);
        Self { frame }
    }
}

impl Drop for Chosen<'_> {
    fn drop(&mut self) {
        self.frame.release(State::unchosen);
    }
}
