//! The exclusive latch.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;
use std::thread::panicking;

use super::held::{self, Note, ThreadBound};
use super::state::{Obstacle, Outcome, State, Want};
use super::{Access, Claim, Frame, Patience, Shared, WriteTerms};
use crate::id::{PageId, earlier};

/// A user's exclusive latch.
pub(crate) struct Exclusive<'a> {
    frame: Frame<'a>,
    note: Note,
    has_changed: bool,
    /// A destructor that writes during a panic has not been interrupted by it.
    began_in_panic: bool,
    /// The ledger has a first change only because of `expect_lsn`.
    awaits_lsn: bool,
    thread: ThreadBound,
}

impl<'a> Exclusive<'a> {
    /// The caller has set the latch in the frame's state.
    #[inline(always)]
    pub(super) fn new(frame: Frame<'a>) -> Self {
        frame.array.dirty.insert(frame.id);
        Self {
            frame,
            note: held::note(frame.key() | held::EXCLUSIVE),
            has_changed: false,
            began_in_panic: panicking(),
            awaits_lsn: false,
            thread: PhantomData,
        }
    }

    /// One attempt at an ordinary write. Also returns the state before.
    #[inline(always)]
    pub(crate) fn attempt(frame: Frame<'a>, page: PageId) -> Option<(Self, State)> {
        let want = Want::Write { access: Access::Ordinary, terms: WriteTerms::PLAIN };
        let before = frame.try_acquire(page, want).ok()?;
        Some((Self::new(frame), before))
    }

    /// Also returns the state before.
    #[inline(always)]
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
        terms: WriteTerms,
        patience: Patience,
    ) -> Result<(Self, State), Obstacle> {
        let before = frame.acquire(page, Want::Write { access, terms }, patience)?;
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

    /// Counts as a change (rule 4).
    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.has_changed = true;
        // SAFETY: the exclusive latch keeps out everyone else, and `&mut self` this thread (rule 2).
        unsafe { self.frame.array.pages.page_mut(self.frame.id) }
    }

    /// Holds the redo point at `floor`: the holder may log a change well before it reports the LSN.
    #[inline(always)]
    pub(crate) fn expect_lsn(&mut self, floor: u64) {
        let ledger = self.frame.ledger();
        if ledger.first() == 0 {
            ledger.set_first(floor);
            self.awaits_lsn = true;
        }
    }

    /// Counts as a change. The floor stays, since the holder may have logged earlier records too.
    pub(crate) fn set_lsn(&mut self, lsn: u64) {
        let ledger = self.frame.ledger();
        ledger.set_first(earlier(ledger.first(), lsn));
        ledger.set_last(ledger.last().max(lsn));
        self.awaits_lsn &= lsn == 0;
        self.has_changed = true;
    }

    /// For contents that owe nothing to the present ones: the page gets `lsn` even if that is lower, and
    /// is no longer poisoned. The first change stays, as the store may still lack it.
    pub(crate) fn replace(&mut self, lsn: u64) -> &mut [u8] {
        self.frame.ledger().set_last(lsn);
        if self.frame.state().is_poisoned() {
            self.frame.release(State::without_poison);
        }
        self.bytes_mut()
    }

    /// Waits until no copy of the page is on its way to the store.
    pub(crate) fn await_write(&self) {
        let waited = self.frame.acquire(self.frame.page(), Want::WriteEnded, Patience::ForIo);
        waited.expect("nothing else stands in the way of a latched page");
    }

    /// Records what became of the page, and leaves the frame as `then` makes it.
    #[inline(always)]
    fn end(&self, then: impl Fn(State) -> State) {
        let outcome = match (panicking() && !self.began_in_panic, self.has_changed) {
            (true, _) => Outcome::Panicked,
            (false, true) => Outcome::Changed,
            (false, false) => Outcome::Unchanged,
        };
        if self.awaits_lsn && outcome != Outcome::Panicked {
            self.frame.ledger().set_first(0);
        }
        held::erase(self.note);
        self.frame.release(
            #[inline(always)]
            move |state| then(state.write_ended(outcome)),
        );
    }

    /// Becomes a shared latch, with no writer in between.
    pub(crate) fn downgrade(self) -> Shared<'a> {
        let this = ManuallyDrop::new(self);
        this.end(|state| state.plus_readers(1));
        Shared::counted(this.frame)
    }

    /// Becomes a claim, once the page is no longer being written. Refused if the page is pinned.
    pub(crate) fn into_claim(self) -> Result<Claim<'a>, Self> {
        let frame = self.frame;
        if frame.acquire(frame.page(), Want::RemoveLatched, Patience::ForIo).is_err() {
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
