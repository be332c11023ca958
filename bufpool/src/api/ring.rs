//! The ring buffer, which keeps bulk work from evicting the rest of the pool.

use std::fmt;
use std::ops::RangeBounds;

use crate::engine::{Caller, Contents, Request, RingSlots, Strategy};
use crate::frame::WriteConditions;
use crate::{PagePin, PoolFile, ReadGuard, Result, Scan, WriteGuard};

/// A ring buffer: PostgreSQL's way to keep a large scan or load from evicting the hot pages.
/// Requests made through it reuse the same few frames, under any policy.
///
/// The ring reuses a frame only if the frame still holds the page that the ring loaded, that page
/// is not in use, and it has been accessed only through ring buffers. Requests through a ring never
/// make a page hot.
///
/// Its guards borrow the file, not the ring, so they can outlive the ring.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let hot = file.allocate()?.number();
/// let mut ring = file.ring(bufpool::Strategy::BulkWrite);
/// for _ in 0..4 * pool.frame_count() {
///     ring.allocate()?.fill(7);
/// }
/// assert!(file.is_resident(hot) && pool.stats().evictions == 0);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub struct Ring<'a> {
    pub(crate) file: &'a PoolFile,
    pub(crate) slots: RingSlots,
}

impl<'a> Ring<'a> {
    pub(crate) fn new(file: &'a PoolFile, strategy: Strategy, frames: usize) -> Self {
        Self { file, slots: file.engine().open_ring(strategy, frames) }
    }

    /// The ring's size in frames, which is at least 1. It can be less than was asked for, because
    /// all open rings share a limited part of the pool. The repository's `docs/guide.md` gives the
    /// rule.
    pub fn frame_count(&self) -> usize {
        self.slots.len()
    }

    /// Like [`PoolFile::read`], but through the ring.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn read(&mut self, page: u64) -> Result<ReadGuard<'a>> {
        let (engine, file) = (self.file.engine(), self.file.attachment());
        Ok(ReadGuard::new(self.file, engine.fetch_shared(file, page, Some(&mut self.slots))?))
    }

    /// Like [`PoolFile::write`], but through the ring.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn write(&mut self, page: u64) -> Result<WriteGuard<'a>> {
        let (engine, request) = (self.file.engine(), Request::plain(self.file.attachment(), page));
        let latch =
            engine.fetch_exclusive(request, WriteConditions::PLAIN, Some(&mut self.slots))?;
        Ok(WriteGuard::new(self.file, latch))
    }

    /// Like [`PoolFile::overwrite`], but through the ring.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn overwrite(&mut self, page: u64) -> Result<WriteGuard<'a>> {
        self.file.zeroed(page, Contents::Replaced, Some(&mut self.slots))
    }

    /// Like [`PoolFile::allocate`], but through the ring.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn allocate(&mut self) -> Result<WriteGuard<'a>> {
        self.file.attachment().require_same_process()?;
        self.file.engine().write_behind(self.file.attachment(), &mut self.slots);
        self.file.allocate_via(Some(&mut self.slots))
    }

    /// Like [`PoolFile::pin`], but through the ring.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn pin(&mut self, page: u64) -> Result<PagePin> {
        let pinned = self.file.engine().pin(self.file.attachment(), page, Some(&mut self.slots))?;
        Ok(PagePin::new(self.file, pinned))
    }

    /// Like [`PoolFile::prefetch`], but uses only the ring's frames. It stops at a frame whose page
    /// is in use or dirty. It does not evict pages that were recently read ahead and have not been
    /// requested yet.
    pub fn prefetch(&mut self, pages: impl IntoIterator<Item = u64>) {
        let pages = pages.into_iter().take(self.frame_count());
        self.file.engine().read_ahead(
            self.file.attachment(),
            pages,
            Some(&mut self.slots),
            Caller::Thread,
        );
    }

    /// Like [`PoolFile::scan`], but always uses this ring, however short the range is.
    pub fn scan(self, pages: impl RangeBounds<u64>) -> Scan<'a> {
        Scan::through(self, pages)
    }
}

impl Drop for Ring<'_> {
    fn drop(&mut self) {
        self.file.engine().close_ring(&self.slots);
    }
}

impl fmt::Debug for Ring<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Ring")
            .field("strategy", &self.slots.strategy)
            .field("frames", &self.frame_count())
            .finish_non_exhaustive()
    }
}
