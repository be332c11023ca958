//! The log sequence numbers and no-steal pins that decide when a page may be written (rule 5).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::id::min_lsn;
use crate::sys::memory::derive_zeroable;
use crate::sys::sync::AtomicU64;

/// A frame's log sequence numbers, in which 0 means "none". They change only under the frame's
/// latch or during its write-back. Only [`oldest_rec_lsn`](Self::oldest_rec_lsn) reads them without
/// either.
#[derive(Default)]
pub(crate) struct PageLsns {
    /// The LSN of the page's last change.
    page_lsn: std::sync::atomic::AtomicU64,
    /// The recLSN: the LSN of the first change since the page was last copied for writing.
    rec_lsn: AtomicU64,
    /// The recLSN of a copy that has not reached the store yet.
    rec_lsn_in_flight: AtomicU64,
    /// The pins that keep the page from being written. One is added only under the exclusive latch.
    no_steal_pins: std::sync::atomic::AtomicU32,
    /// Not 0 if the page has had a no-steal pin since it was last copied for writing.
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

    /// Returns whether that was the last no-steal pin. A thread that sees the pin gone also sees
    /// whether its owner poisoned the page.
    pub(crate) fn remove_no_steal_pin(&self) -> bool {
        self.no_steal_pins.fetch_sub(1, Release) == 1
    }

    pub(crate) fn has_no_steal_pin(&self) -> bool {
        self.no_steal_pins.load(Acquire) > 0
    }

    /// Whether the page may have uncommitted changes, which must not reach the store.
    pub(crate) fn had_no_steal_pin(&self) -> bool {
        self.was_no_steal.load(Relaxed) != 0
    }

    /// The LSN of the oldest change that the store lacks. The two fields are read in the order in
    /// which an LSN moves between them, so that it can't be missed.
    pub(crate) fn oldest_rec_lsn(&self) -> u64 {
        min_lsn(self.rec_lsn(), self.rec_lsn_in_flight.load(Acquire))
    }

    /// Called when the page has been copied for writing. Returns the LSN of the oldest change that
    /// the store lacks.
    pub(crate) fn begin_write(&self) -> u64 {
        self.was_no_steal.store(0, Relaxed);
        let oldest = self.oldest_rec_lsn();
        if oldest != 0 {
            self.rec_lsn_in_flight.store(oldest, Relaxed);
            self.set_rec_lsn(0);
        }
        oldest
    }

    /// Called when the copy has reached the store, and the file has taken over its recLSN until the
    /// next sync.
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
