//! What the log needs to know of a frame (rule 5).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::id::earlier;
use crate::sys::memory::derive_zeroable;
use crate::sys::sync::AtomicU64;

/// A frame's log sequence numbers, in which 0 stands for none. They change under its latch, or
/// while it is being written; only [`oldest_unwritten`](Self::oldest_unwritten) reads them without.
#[derive(Default)]
pub(crate) struct Ledger {
    /// The last change.
    last: std::sync::atomic::AtomicU64,
    /// The first change since the page was last copied for writing.
    first: AtomicU64,
    /// The first change in a copy that has not reached the store.
    first_in_flight: AtomicU64,
    /// Pins that keep the page from being written. Raised only under the exclusive latch.
    holds: std::sync::atomic::AtomicU32,
    /// Not 0 if there has been such a pin since the page was last copied for writing.
    was_held: std::sync::atomic::AtomicU32,
}

derive_zeroable!(Ledger { last, first, first_in_flight, holds, was_held });

impl Ledger {
    #[inline]
    pub(crate) fn last(&self) -> u64 {
        self.last.load(Relaxed)
    }

    pub(crate) fn set_last(&self, lsn: u64) {
        self.last.store(lsn, Relaxed);
    }

    #[inline]
    pub(crate) fn first(&self) -> u64 {
        self.first.load(Acquire)
    }

    #[inline]
    pub(crate) fn set_first(&self, lsn: u64) {
        self.first.store(lsn, Release);
    }

    pub(crate) fn hold_back(&self) {
        self.holds.fetch_add(1, Relaxed);
        self.was_held.store(1, Relaxed);
    }

    /// Returns whether that was the last hold. Whoever sees it gone also sees the page poisoned, if it is.
    pub(crate) fn end_hold(&self) -> bool {
        self.holds.fetch_sub(1, Release) == 1
    }

    pub(crate) fn is_held_back(&self) -> bool {
        self.holds.load(Acquire) > 0
    }

    /// Whether the page may have changes that were never meant for the store.
    pub(crate) fn was_held_back(&self) -> bool {
        self.was_held.load(Relaxed) != 0
    }

    /// Reads in the order in which a number moves, so that it can't slip past.
    pub(crate) fn oldest_unwritten(&self) -> u64 {
        earlier(self.first(), self.first_in_flight.load(Acquire))
    }

    /// The page has been copied for writing. Returns the first change that the store lacks.
    pub(crate) fn begin_write(&self) -> u64 {
        self.was_held.store(0, Relaxed);
        let oldest = self.oldest_unwritten();
        if oldest != 0 {
            self.first_in_flight.store(oldest, Relaxed);
            self.set_first(0);
        }
        oldest
    }

    /// The copy has reached the store, and its file has taken over the number.
    pub(crate) fn end_write(&self) {
        self.first_in_flight.store(0, Release);
    }

    pub(super) fn clear(&self) {
        self.was_held.store(0, Relaxed);
        self.set_last(0);
        self.set_first(0);
        self.end_write();
    }
}
