//! Adding pages, and taking them away.

use std::ops::RangeBounds;

use super::page_range;
use crate::StoreErrorKind::{NotAllocated, OutOfRange};
use crate::engine::{Contents, Removal, RingSlots};
use crate::{ErrorKind, PoolFile, Result, WriteGuard};

/// # Allocating and removing
///
/// Removing a page waits for other threads' guards on it. It is refused, and changes nothing, if the
/// page is pinned or this thread holds its guard.
impl PoolFile {
    /// Adds a zeroed page, or reuses a free one. Its guard knows its [number](WriteGuard::number).
    ///
    /// # Errors
    /// If the store is read-only or cannot grow, as on a full disk, or if no frame can be had.
    pub fn allocate(&self) -> Result<WriteGuard<'_>> {
        self.allocate_via(None)
    }

    pub(crate) fn allocate_via(&self, ring: Option<&mut RingSlots>) -> Result<WriteGuard<'_>> {
        let file = self.attachment();
        file.require_writable()?;
        let number = file.with_store(None, |store| store.allocate())?;
        self.zeroed(number, Contents::New, ring).inspect_err(|error| {
            // A page that was cut off meanwhile may be another thread's by now. A store that can't
            // take the page back is left with one of zeros.
            if !matches!(error.kind(), ErrorKind::Store(NotAllocated | OutOfRange)) {
                _ = self.free(number);
            }
        })
    }

    /// Gives `page` back to the store. If the free is logged, use [`WriteGuard::free`].
    ///
    /// # Errors
    /// If the page is in use, is not allocated, or the store can't free it.
    pub fn free(&self, page: u64) -> Result<()> {
        self.attachment().require_allocated(page)?;
        self.remove(page..=page, Removal::Free { lsn: 0 })
    }

    /// Cuts off every page from `page_count` on.
    ///
    /// # Errors
    /// If one of them is in use, or the store can't shrink.
    pub fn truncate(&self, page_count: u64) -> Result<()> {
        self.truncate_logged(page_count, 0)
    }

    /// As [`truncate`](Self::truncate), once the log is durable up to `lsn`. Don't cut the log between
    /// writing that record and this call. Doing it twice is harmless.
    ///
    /// # Errors
    /// As for `truncate`, and if the log can't be flushed.
    pub fn truncate_logged(&self, page_count: u64, lsn: u64) -> Result<()> {
        self.remove(page_count.., Removal::Truncate { lsn })
    }

    /// For recovery: allocates `page` unless it is allocated. One that was keeps its contents.
    ///
    /// # Errors
    /// If the store is read-only or cannot grow that far.
    pub fn redo_allocate(&self, page: u64) -> Result<()> {
        self.attachment().require_writable()?;
        self.attachment().with_store(Some(page), |store| store.allocate_at(page))
    }

    /// For recovery: frees `page`, by the record at `lsn`, unless it is free or cut off.
    ///
    /// # Errors
    /// If the page is in use, or the store can't free it.
    pub fn redo_free(&self, page: u64, lsn: u64) -> Result<()> {
        self.remove(page..=page, Removal::RedoFree { lsn })
    }

    fn remove(&self, pages: impl RangeBounds<u64>, removal: Removal) -> Result<()> {
        self.attachment().require_writable()?;
        self.engine().remove(self.attachment(), page_range(pages), removal, None)
    }

    /// Drops `page` from the pool without writing it, so that it next reads as the store has it.
    ///
    /// # Errors
    /// If the page is in use.
    pub fn discard(&self, page: u64) -> Result<()> {
        self.discard_range(page..=page)
    }

    /// [Discards](Self::discard) all of `pages`, or none.
    ///
    /// # Errors
    /// If one of them is in use.
    pub fn discard_range(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().remove(self.attachment(), page_range(pages), Removal::Discard, None)
    }
}
