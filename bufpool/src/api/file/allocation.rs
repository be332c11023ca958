//! Allocating, freeing, truncating and discarding pages.

use std::ops::RangeBounds;

use super::page_range;
use crate::StoreErrorKind::{NotAllocated, OutOfRange};
use crate::engine::{Contents, Removal, RingSlots};
use crate::{ErrorKind, PoolFile, Result, WriteGuard};

/// # Allocating and removing
///
/// A call that removes a page waits for other threads' guards on it. If the page is pinned, or this
/// thread holds a guard on it, the page is *in use*: the call then fails and changes nothing.
impl PoolFile {
    /// Allocates a page of zeros, either at the end of the file or by reusing a free page. The
    /// returned guard gives the page's [number](WriteGuard::number).
    ///
    /// # Errors
    /// If the store is read-only or cannot grow, as on a full disk, or if no frame is available.
    pub fn allocate(&self) -> Result<WriteGuard<'_>> {
        self.allocate_via(None)
    }

    pub(crate) fn allocate_via(&self, ring: Option<&mut RingSlots>) -> Result<WriteGuard<'_>> {
        let file = self.attachment();
        file.require_writable()?;
        let number = file.with_store(None, |store| store.allocate())?;
        self.zeroed(number, Contents::New, ring).inspect_err(|error| {
            // Free the page again, unless it was truncated meanwhile and so may belong to another
            // thread. If the free fails too, the store is left with a page of zeros.
            if !matches!(error.kind(), ErrorKind::Store(NotAllocated | OutOfRange)) {
                _ = self.free(number);
            }
        })
    }

    /// Frees `page`, so that it can be allocated again. If you log the free, use
    /// [`WriteGuard::free`] instead.
    ///
    /// # Errors
    /// If the page is in use, is not allocated, or the store can't free it.
    pub fn free(&self, page: u64) -> Result<()> {
        self.attachment().require_allocated(page)?;
        self.remove(page..=page, Removal::Free { lsn: 0 })
    }

    /// Truncates the file to `page_count` pages.
    ///
    /// # Errors
    /// If a page beyond that count is in use, or the store can't shrink.
    pub fn truncate(&self, page_count: u64) -> Result<()> {
        self.truncate_logged(page_count, 0)
    }

    /// Like [`truncate`](Self::truncate), but first makes the log durable up to `lsn`, which is the
    /// LSN of the truncation's record. Don't truncate the log between appending that record and
    /// this call. Repeating the call is harmless.
    ///
    /// # Errors
    /// The same as for `truncate`, and if the log can't be flushed.
    pub fn truncate_logged(&self, page_count: u64, lsn: u64) -> Result<()> {
        self.remove(page_count.., Removal::Truncate { lsn })
    }

    /// Redoes an allocation during recovery. If `page` is already allocated, it keeps its contents.
    ///
    /// # Errors
    /// If the store is read-only or cannot grow that far.
    pub fn redo_allocate(&self, page: u64) -> Result<()> {
        self.attachment().require_writable()?;
        self.attachment().with_store(Some(page), |store| store.allocate_at(page))
    }

    /// Redoes, during recovery, the free that was logged at `lsn`. It does nothing if `page` is
    /// already free or lies beyond the end of the file.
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

    /// Removes `page` from the pool without writing it, so that the next request reads the store's
    /// version.
    ///
    /// # Errors
    /// If the page is in use.
    pub fn discard(&self, page: u64) -> Result<()> {
        self.discard_range(page..=page)
    }

    /// [Discards](Self::discard) all of `pages`, or none of them if it fails.
    ///
    /// # Errors
    /// If one of them is in use.
    pub fn discard_range(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().remove(self.attachment(), page_range(pages), Removal::Discard, None)
    }
}
