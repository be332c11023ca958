//! The pool's hold on a frame whose page is being loaded, evicted or removed.

#![allow(unsafe_code)]

use std::mem::ManuallyDrop;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::intent::{Intent, LatchConflict};
use super::state::State;
use super::{Exclusive, Frame, FrameArray, Pinned, Residency, Shared, WaitMode};
use crate::id::{FrameId, PageId};

/// The pool's own exclusive hold on an unpinned frame, which it takes to fill the frame or to empty
/// it. Unlike a user's exclusive latch, it also keeps out pins.
pub(crate) struct Claim<'a> {
    frame: Frame<'a>,
}

impl<'a> Claim<'a> {
    /// The caller has set the claim in the frame's state.
    pub(super) fn new(frame: Frame<'a>) -> Self {
        Self { frame }
    }

    #[inline(always)]
    fn acquire(frame: Frame<'a>, page: PageId, intent: Intent) -> Result<Self, LatchConflict> {
        frame.try_acquire(page, intent).map(|_| Self { frame })
    }

    pub(crate) fn empty(frame: Frame<'a>) -> Result<Self, LatchConflict> {
        Self::acquire(frame, frame.page(), Intent::Fill)
    }

    /// Claims a frame whose page is clean and not in use. With `ring_only`, only ring buffers may
    /// have accessed the page.
    #[inline(always)]
    pub(crate) fn victim(frame: Frame<'a>, ring_only: bool) -> Result<Self, LatchConflict> {
        Self::acquire(frame, frame.page(), Intent::Evict { ring_only })
    }

    /// Claims `page`, even if it is dirty. This waits for I/O on the page, but not for its users.
    pub(crate) fn to_remove(frame: Frame<'a>, page: PageId) -> Result<Self, LatchConflict> {
        frame.acquire(page, Intent::Remove, WaitMode::ForIo).map(|_| Self { frame })
    }

    /// Claims `page`, even if it is dirty, as soon as its present users have left. It never holds a
    /// user's kind of latch, which would make a close of the file fail.
    pub(crate) fn seize(
        frame: Frame<'a>,
        page: PageId,
        deadline: Instant,
    ) -> Result<Self, LatchConflict> {
        frame.acquire(page, Intent::Seize, WaitMode::Until(deadline)).map(|_| Self { frame })
    }

    /// Takes over a claim that was [queued](Self::enqueue).
    pub(crate) fn dequeue(frame: Frame<'a>) -> Result<Self, LatchConflict> {
        let word = &frame.state;
        word.try_update(word.load(), State::dequeued)?;
        frame.array.queued.fetch_sub(1, Relaxed);
        Ok(Self { frame })
    }

    pub(crate) fn frame(&self) -> Frame<'a> {
        self.frame
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        // SAFETY: a claim keeps out everyone else, and `&mut self` this thread (rule 2).
        unsafe { self.frame.array.pages.page_mut(self.frame.id) }
    }

    /// Assigns the frame to `page`, whose hits go to `partition`. `ring` says that it is loaded
    /// through a ring buffer, and `ahead` that it is being read ahead.
    #[inline]
    pub(crate) fn assign(&mut self, page: PageId, partition: u8, ring: bool, ahead: bool) {
        self.forget_page(partition);
        self.frame.number.store(page.number, Relaxed);
        self.frame.file.store(page.file, Relaxed);
        self.frame.release(|state| state.assigned(ring, ahead));
    }

    #[inline]
    fn forget_page(&self, partition: u8) {
        let generation = (self.frame.generation() | u32::from(u8::MAX)).wrapping_add(1);
        self.frame.generation.store(generation | u32::from(partition), Relaxed);
        self.frame.mark.store(0, Relaxed);
        self.frame.lsns().clear();
        self.frame.array.dirty.remove(self.frame.id);
    }

    fn end(self, step: impl Fn(State) -> State) -> Frame<'a> {
        let this = ManuallyDrop::new(self);
        this.frame.release(step);
        this.frame
    }

    pub(crate) fn into_empty(self) {
        self.forget_page(0);
        self.end(State::emptied);
    }

    /// Leaves the frame claimed, for another thread to [take over](Self::dequeue).
    pub(crate) fn enqueue(self) -> Residency {
        let (array, residency) = (self.frame.array, self.frame.residency());
        array.queued.fetch_add(1, Relaxed);
        self.end(State::queued);
        // A miss that is waiting for a frame can now cancel this load.
        if array.free_frame_signal.is_awaited() {
            array.free_frame_signal.signal(None);
        }
        residency
    }

    /// Keeps the page from eviction until its [reservation ends](FrameArray::end_reservation).
    pub(crate) fn into_reserved(self) -> Residency {
        let residency = self.frame.residency();
        self.end(|state| state.without_exclusive().reserved());
        residency
    }

    pub(crate) fn detach(self) -> DetachedClaim {
        DetachedClaim { key: ManuallyDrop::new(self).frame.key() }
    }

    pub(crate) fn into_shared(self) -> Shared<'a> {
        let frame = self.end(|state| state.without_exclusive().plus_readers(1));
        Shared::counted(frame)
    }

    pub(crate) fn into_exclusive(self) -> Exclusive<'a> {
        let frame = self.end(State::unclaimed);
        Exclusive::new(frame)
    }

    pub(crate) fn into_pinned(self) -> Pinned<'a> {
        let frame = self.end(|state| state.without_exclusive().plus_pin());
        Pinned::adopt(frame)
    }
}

impl Drop for Claim<'_> {
    fn drop(&mut self) {
        self.frame.release(State::without_exclusive);
    }
}

/// A [detached](super#detached-tokens) claim.
pub(crate) struct DetachedClaim {
    key: u64,
}

impl DetachedClaim {
    pub(crate) fn attach(self, frames: &FrameArray) -> Claim<'_> {
        Claim { frame: frames.by_key(self.key) }
    }

    pub(crate) fn bytes_mut<'a>(&'a mut self, frames: &'a FrameArray) -> &'a mut [u8] {
        // SAFETY: only the claimed frame has this key. A claim keeps out everyone else, and
        // `&mut self` its holder (rule 2).
        unsafe { frames.pages.page_mut(frames.by_key(self.key).id) }
    }
}

impl FrameArray {
    /// Gives the memory of the empty `frames` back to the system.
    pub(crate) fn release_memory(&self, frames: Range<FrameId>) {
        /// This many frames are a whole number of huge pages, at any page size.
        const STEP: usize = 4096;
        for step in frames.start / STEP..frames.end.div_ceil(STEP) {
            let part = frames.start.max(step * STEP)..frames.end.min((step + 1) * STEP);
            // Claiming a frame that has never been used would touch its header for nothing.
            if part.clone().any(|frame| self.header(frame).generation() != 0) {
                let claim = |frame| Claim::empty(self.at(frame)).expect("the frame is empty");
                let _claims: Vec<_> = part.clone().map(claim).collect();
                // SAFETY: the claims keep everyone else out of these frames (rule 2).
                unsafe { self.pages.release(part) };
            }
        }
    }
}
