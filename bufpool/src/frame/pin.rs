//! The pin, which keeps a page in its frame but gives no access to its bytes.

use std::mem::ManuallyDrop;

use super::intent::{Intent, LatchConflict};
use super::state::State;
use super::{Access, Frame, WaitMode};
use crate::id::{FrameId, PageId};

/// Keeps a page in its frame.
pub(crate) struct Pinned<'a> {
    frame: Frame<'a>,
}

impl<'a> Pinned<'a> {
    /// Pins `page`, waiting as `wait_mode` allows. Also returns the frame's previous state.
    #[inline]
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
        wait_mode: WaitMode,
    ) -> Result<(Self, State), LatchConflict> {
        let before = frame.acquire(page, Intent::Pin(access), wait_mode)?;
        Ok((Self { frame }, before))
    }

    /// Tries once to pin the page for a [repeated](Access::Repeated) access.
    #[inline(always)]
    pub(crate) fn try_acquire(frame: Frame<'a>, page: PageId) -> Option<Self> {
        frame.try_acquire(page, Intent::Pin(Access::Repeated)).ok().map(|_| Self { frame })
    }

    /// Pins a page that the caller has latched.
    pub(crate) fn of_latched(frame: Frame<'a>) -> Result<Self, LatchConflict> {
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

    /// Keeps the page pinned but ends the borrow. The caller must keep the frame array alive, and
    /// [adopt](Self::adopt) the pin later.
    pub(crate) fn detach(self) -> FrameId {
        ManuallyDrop::new(self).frame.id
    }
}

impl Drop for Pinned<'_> {
    fn drop(&mut self) {
        self.frame.release(State::minus_pin);
    }
}
