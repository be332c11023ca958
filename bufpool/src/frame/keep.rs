//! Holds on a frame that give no access to its bytes.

use std::mem::ManuallyDrop;

use super::state::{Obstacle, State, Want};
use super::{Access, FrameArray, Patience};
use crate::policy::{FrameId, PageId};

/// Keeps a page in its frame.
pub(crate) struct Pinned<'a> {
    array: &'a FrameArray,
    frame: FrameId,
}

impl<'a> Pinned<'a> {
    /// Also returns the state before.
    #[inline]
    pub(crate) fn acquire(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
        access: Access,
        patience: Patience,
    ) -> Result<(Self, State), Obstacle> {
        let before = array.acquire(frame, page, Want::Pin(access), patience)?;
        Ok((Self { array, frame }, before))
    }

    /// Pins a page that the caller has latched.
    pub(crate) fn of_latched(array: &'a FrameArray, frame: FrameId) -> Result<Self, Obstacle> {
        let word = &array.header(frame).state;
        word.try_update(word.load(), State::pinned).map(|_| Self { array, frame })
    }

    /// Takes back a pin that was [detached](Self::detach).
    pub(crate) fn adopt(array: &'a FrameArray, frame: FrameId) -> Self {
        Self { array, frame }
    }

    pub(crate) fn frame(&self) -> FrameId {
        self.frame
    }

    /// Keeps the pin but not the borrow, for an owner of the array.
    pub(crate) fn detach(self) -> FrameId {
        ManuallyDrop::new(self).frame
    }
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        self.array.release(self.frame, State::minus_pin);
    }
}

/// Asks other misses to pass over a victim that is being cleaned. Its page can still be pinned,
/// changed or removed.
pub(crate) struct Chosen<'a> {
    array: &'a FrameArray,
    frame: FrameId,
}

impl<'a> Chosen<'a> {
    pub(crate) fn new(array: &'a FrameArray, frame: FrameId) -> Self {
        array.header(frame).state.update(State::chosen);
        Self { array, frame }
    }
}

impl Drop for Chosen<'_> {
    fn drop(&mut self) {
        self.array.release(self.frame, State::unchosen);
    }
}
