//! The pool's hold on a frame whose page is coming or going.

#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::sync::atomic::Ordering::Relaxed;

use super::state::{Obstacle, State, Want};
use super::{Exclusive, FrameArray, Patience, Pinned, Shared};
use crate::policy::{FrameId, PageId};

/// The pool's own exclusive hold on a frame that has no pins, to fill it or to empty it.
pub(crate) struct Claim<'a> {
    array: &'a FrameArray,
    frame: FrameId,
}

impl<'a> Claim<'a> {
    /// The caller has set the claim in the frame's state.
    pub(super) fn new(array: &'a FrameArray, frame: FrameId) -> Self {
        Self { array, frame }
    }

    fn acquire(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
        want: Want,
    ) -> Result<Self, Obstacle> {
        array.try_acquire(frame, page, want).map(|_| Self { array, frame })
    }

    pub(crate) fn empty(array: &'a FrameArray, frame: FrameId) -> Result<Self, Obstacle> {
        Self::acquire(array, frame, array.header(frame).page(), Want::Fill)
    }

    /// Claims a frame whose page is clean and unused, and if `ring_only` has been used by rings alone.
    pub(crate) fn victim(
        array: &'a FrameArray,
        frame: FrameId,
        ring_only: bool,
    ) -> Result<Self, Obstacle> {
        Self::acquire(array, frame, array.header(frame).page(), Want::Evict { ring_only })
    }

    /// Claims `page`, dirty or not. Waits for its I/O, but not for its users.
    pub(crate) fn to_remove(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
    ) -> Result<Self, Obstacle> {
        array.acquire(frame, page, Want::Remove, Patience::ForIo).map(|_| Self { array, frame })
    }

    /// Takes over a claim that was [queued](Self::enqueue).
    pub(crate) fn dequeue(array: &'a FrameArray, frame: FrameId) -> Result<Self, Obstacle> {
        let word = &array.header(frame).state;
        word.try_update(word.load(), State::dequeued).map(|_| Self { array, frame })
    }

    pub(crate) fn frame(&self) -> FrameId {
        self.frame
    }

    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: a claim keeps out everyone else, and `&mut self` this thread (rule 2).
        unsafe { self.array.pages.page_mut(self.frame) }
    }

    /// Gives the frame to `page`, which a `ring` may want, and may want `ahead` of its use.
    pub(crate) fn assign(&mut self, page: PageId, ring: bool, ahead: bool) {
        let header = self.array.header(self.frame);
        self.forget_page();
        header.number.store(page.number, Relaxed);
        header.file.store(page.file, Relaxed);
        self.array.release(self.frame, |state| state.assigned(ring, ahead));
    }

    fn forget_page(&self) {
        let header = self.array.header(self.frame);
        header.generation.store(header.generation().wrapping_add(1), Relaxed);
        header.mark.store(0, Relaxed);
        self.array.ledger(self.frame).clear();
        self.array.dirty.remove(self.frame);
    }

    fn end(self, step: impl Fn(State) -> State) -> (&'a FrameArray, FrameId) {
        let this = ManuallyDrop::new(self);
        this.array.release(this.frame, step);
        (this.array, this.frame)
    }

    pub(crate) fn into_empty(self) {
        self.forget_page();
        self.end(State::emptied);
    }

    /// Leaves the frame claimed, for another thread to [take over](Self::dequeue).
    pub(crate) fn enqueue(self) -> FrameId {
        self.end(State::queued).1
    }

    pub(crate) fn into_shared(self) -> Shared<'a> {
        let (array, frame) = self.end(|state| state.backed_out().plus_readers(1));
        Shared::counted(array, frame)
    }

    pub(crate) fn into_exclusive(self) -> Exclusive<'a> {
        let (array, frame) = self.end(State::unclaimed);
        Exclusive::new(array, frame)
    }

    pub(crate) fn into_pinned(self) -> Pinned<'a> {
        let (array, frame) = self.end(|state| state.backed_out().plus_pin());
        Pinned::adopt(array, frame)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.array.release(self.frame, State::backed_out);
    }
}
