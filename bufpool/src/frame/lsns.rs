//! What the log needs to know of a frame (rule 5).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::id::min_lsn;
use crate::sys::memory::derive_zeroable;
use crate::sys::sync::AtomicU64;

/// A frame's log sequence numbers, in which 0 stands for none. They change under its latch, or
/// while it is being written; only [`oldest_rec_lsn`](Self::oldest_rec_lsn) reads them without.
#[derive(Default)]
pub(crate) struct PageLsns {
    /// The last change.
    page_lsn: std::sync::atomic::AtomicU64,
    /// The first change since the page was last copied for writing.
    rec_lsn: AtomicU64,
    /// The first change in a copy that has not reached the store.
    rec_lsn_in_flight: AtomicU64,
    /// Pins that keep the page from being written. Raised only under the exclusive latch.
    no_steal_pins: std::sync::atomic::AtomicU32,
    /// Not 0 if there has been such a pin since the page was last copied for writing.
    was_no_steal: std::sync::atomic::AtomicU32,
}

derive_zeroable!(PageLsns { page_lsn, rec_lsn, rec_lsn_in_flight, no_steal_pins, was_no_steal });

impl PageLsns {
    #[inline]
    pub(crate) fn page_lsn(&self) -> u64 {
        self.page_lsn.load(Relaxed)
    }

    pub(crate) fn set_page_lsn(&self, lsn: u64) {
        self.page_lsn.store(lsn, Relaxed);
    }

    #[inline]
    pub(crate) fn rec_lsn(&self) -> u64 {
        self.rec_lsn.load(Acquire)
    }

    #[inline]
    pub(crate) fn set_rec_lsn(&self, lsn: u64) {
        self.rec_lsn.store(lsn, Release);
    }

    pub(crate) fn add_no_steal_pin(&self) {
        self.no_steal_pins.fetch_add(1, Relaxed);
        self.was_no_steal.store(1, Relaxed);
    }

    /// Returns whether that was the last hold. Whoever sees it gone also sees the page poisoned, if it is.
    pub(crate) fn remove_no_steal_pin(&self) -> bool {
        self.no_steal_pins.fetch_sub(1, Release) == 1
    }

    pub(crate) fn has_no_steal_pin(&self) -> bool {
        self.no_steal_pins.load(Acquire) > 0
    }

    /// Whether the page may have changes that were never meant for the store.
    pub(crate) fn had_no_steal_pin(&self) -> bool {
        self.was_no_steal.load(Relaxed) != 0
    }

    /// Reads in the order in which a number moves, so that it can't slip past.
    pub(crate) fn oldest_rec_lsn(&self) -> u64 {
        min_lsn(self.rec_lsn(), self.rec_lsn_in_flight.load(Acquire))
    }

    /// The page has been copied for writing. Returns the first change that the store lacks.
    pub(crate) fn begin_write(&self) -> u64 {
        self.was_no_steal.store(0, Relaxed);
        let oldest = self.oldest_rec_lsn();
        if oldest != 0 {
            self.rec_lsn_in_flight.store(oldest, Relaxed);
            self.set_rec_lsn(0);
        }
        oldest
    }

    /// The copy has reached the store, and its file has taken over the number.
    pub(crate) fn end_write(&self) {
        self.rec_lsn_in_flight.store(0, Release);
    }

    pub(super) fn clear(&self) {
        self.was_no_steal.store(0, Relaxed);
        self.set_page_lsn(0);
        self.set_rec_lsn(0);
        self.end_write();
    }
}
