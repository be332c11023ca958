//! The exclusive latch.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::thread::panicking;

use super::held::{self, HeldEntry, ThreadBound};
use super::intent::{Intent, LatchConflict};
use super::state::{Outcome, State};
use super::{Access, Claim, Frame, FrameArray, Shared, WaitMode, WriteConditions};
use crate::id::{PageId, min_lsn};

/// A user's exclusive latch.
pub(crate) struct Exclusive<'a> {
    frame: Frame<'a>,
    entry: HeldEntry,
    change: Change,
    thread: ThreadBound,
}

/// What the holder of the latch has done to the page.
#[derive(Clone, Copy)]
struct Change {
    has_changed: bool,
    /// Set if the latch was taken while the thread was already unwinding, as by a destructor. That
    /// panic has not interrupted the change, so it does not poison the page.
    began_in_panic: bool,
    /// Set while the page's recLSN is only the lower bound from `expect_lsn`.
    awaits_lsn: bool,
}

impl Change {
    /// Releases the latch, marks the page dirty or poisoned as needed, and applies `then` in the
    /// same atomic step.
    #[inline(always)]
    fn end(&self, frame: Frame<'_>, then: impl Fn(State) -> State) {
        let outcome = match (panicking() && !self.began_in_panic, self.has_changed) {
            (true, _) => Outcome::Panicked,
            (false, true) => Outcome::Changed,
            (false, false) => Outcome::Unchanged,
        };
        if self.awaits_lsn && outcome != Outcome::Panicked {
            frame.lsns().set_rec_lsn(0);
        }
        frame.release(
            #[inline(always)]
            move |state| then(state.write_ended(outcome)),
        );
    }
}

impl<'a> Exclusive<'a> {
    /// The caller has set the latch in the frame's state.
    #[inline(always)]
    pub(super) fn new(frame: Frame<'a>) -> Self {
        frame.array.dirty.insert(frame.id);
        Self {
            frame,
            entry: held::record(frame.key() | held::EXCLUSIVE),
            change: Change { has_changed: false, began_in_panic: panicking(), awaits_lsn: false },
            thread: PhantomData,
        }
    }

    /// Tries once to latch the page for a [repeated](Access::Repeated) write.
    #[inline(always)]
    pub(crate) fn try_acquire(frame: Frame<'a>, page: PageId) -> Option<Self> {
        let intent = Intent::Write { access: Access::Repeated, conditions: WriteConditions::PLAIN };
        frame.try_acquire(page, intent).ok()?;
        Some(Self::new(frame))
    }

    /// Takes the exclusive latch, waiting as `wait_mode` allows. Also returns the frame's previous
    /// state.
    #[inline(always)]
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
        conditions: WriteConditions,
        wait_mode: WaitMode,
    ) -> Result<(Self, State), LatchConflict> {
        let before = frame.acquire(page, Intent::Write { access, conditions }, wait_mode)?;
        Ok((Self::new(frame), before))
    }

    #[inline]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.frame
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the exclusive latch keeps out everyone else, and `&self` this thread (rule 2).
        unsafe { self.frame.array.pages.page(self.frame.id) }
    }

    /// Borrowing the bytes mutably counts as a change (rule 4).
    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.change.has_changed = true;
        // SAFETY: the exclusive latch keeps out everyone else, and `&mut self` this thread
        // (rule 2).
        unsafe { self.frame.array.pages.page_mut(self.frame.id) }
    }

    /// Sets the recLSN to `floor` if the page has none. The holder may log a change long before it
    /// reports the LSN, and the redo point must not pass that record meanwhile.
    #[inline(always)]
    pub(crate) fn expect_lsn(&mut self, floor: u64) {
        let lsns = self.frame.lsns();
        if lsns.rec_lsn() == 0 {
            lsns.set_rec_lsn(floor);
            self.change.awaits_lsn = true;
        }
    }

    /// Counts as a change. The recLSN never rises here, since the holder may have logged earlier
    /// records too.
    pub(crate) fn set_lsn(&mut self, lsn: u64) {
        let lsns = self.frame.lsns();
        lsns.set_rec_lsn(min_lsn(lsns.rec_lsn(), lsn));
        lsns.set_page_lsn(lsns.page_lsn().max(lsn));
        self.change.awaits_lsn &= lsn == 0;
        self.change.has_changed = true;
    }

    /// Prepares to replace the whole page. The page gets `lsn` even if that is lower than its own,
    /// and is no longer poisoned. Its recLSN stays, as the store may still lack that change.
    pub(crate) fn replace(&mut self, lsn: u64) -> &mut [u8] {
        self.frame.lsns().set_page_lsn(lsn);
        if self.frame.state().is_poisoned() {
            self.frame.release(State::without_poison);
        }
        self.bytes_mut()
    }

    /// Waits until no write of this page is in progress.
    pub(crate) fn await_write(&self) {
        let waited = self.frame.acquire(self.frame.page(), Intent::WriteEnded, WaitMode::ForIo);
        waited.expect("nothing else stands in the way of a latched page");
    }

    #[inline(always)]
    fn end(&self, then: impl Fn(State) -> State) {
        held::remove(self.entry);
        self.change.end(self.frame, then);
    }

    #[inline(always)]
    pub(crate) fn detach(self) -> DetachedExclusive {
        let Self { frame, entry, change, .. } = *ManuallyDrop::new(self);
        frame.array.note_detached_latch();
        held::remove(entry);
        DetachedExclusive { key: frame.key(), change }
    }

    /// Becomes a shared latch, with no writer in between.
    pub(crate) fn downgrade(self) -> Shared<'a> {
        let this = ManuallyDrop::new(self);
        this.end(|state| state.plus_readers(1));
        Shared::counted(this.frame)
    }

    /// Converts the latch to a claim, once no write of the page is in progress. Fails if the page
    /// is pinned.
    pub(crate) fn into_claim(self) -> Result<Claim<'a>, Self> {
        let frame = self.frame;
        if frame.acquire(frame.page(), Intent::RemoveLatched, WaitMode::ForIo).is_err() {
            return Err(self);
        }
        ManuallyDrop::new(self).end(State::claimed);
        Ok(Claim::new(frame))
    }
}

impl Drop for Exclusive<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.end(|state| state);
    }
}

/// A [detached](super#detached-tokens) exclusive latch.
pub(crate) struct DetachedExclusive {
    key: u64,
    change: Change,
}

impl DetachedExclusive {
    #[inline(always)]
    pub(crate) fn release(self, frames: &FrameArray) {
        self.change.end(self.frame(frames), |state| state);
    }

    pub(crate) fn attach(self, frames: &FrameArray) -> Exclusive<'_> {
        let (frame, entry) = (self.frame(frames), held::record(self.key | held::EXCLUSIVE));
        Exclusive { frame, entry, change: self.change, thread: PhantomData }
    }

    #[inline(always)]
    pub(crate) fn frame<'a>(&self, frames: &'a FrameArray) -> Frame<'a> {
        frames.by_key(self.key)
    }

    #[inline]
    pub(crate) fn bytes<'a>(&'a self, frames: &'a FrameArray) -> &'a [u8] {
        // SAFETY: only the latched frame has this key. The exclusive latch keeps out everyone else,
        // and `&self` its holder (rule 2).
        unsafe { frames.pages.page(self.frame(frames).id) }
    }

    /// Borrowing the bytes mutably counts as a change (rule 4).
    #[inline]
    pub(crate) fn bytes_mut<'a>(&'a mut self, frames: &'a FrameArray) -> &'a mut [u8] {
        self.change.has_changed = true;
        // SAFETY: only the latched frame has this key. The exclusive latch keeps out everyone else,
        // and `&mut self` its holder (rule 2).
        unsafe { frames.pages.page_mut(self.frame(frames).id) }
    }
}
