//! Latching, pinning, prefetching and scanning pages.

use std::ops::RangeBounds;

use crate::engine::{Caller, Contents, Request, RingSlots};
use crate::frame::{Access, Exclusive, Shared, WaitMode, WriteConditions};
use crate::{ErrorKind, PagePin, PoolFile, ReadGuard, Result, Ring, Scan, Strategy, WriteGuard};

/// # Reading and writing
impl PoolFile {
    /// Takes a shared latch on `page`, after reading it from the store if it is not resident. Waits
    /// while another thread holds the page's write guard.
    ///
    /// It also lets a waiting writer go first. If this thread holds a guard, which that writer may
    /// depend on, it does so for less time than the writer has waited already. If this thread is
    /// already reading `page`, it does not wait at all.
    ///
    /// # Errors
    /// - [`Store`](ErrorKind::Store) if the page is out of range, free, damaged or unreadable.
    /// - [`Store`](ErrorKind::Store) or [`Log`](ErrorKind::Log) if no frame could be freed, because
    ///   this file's dirty pages could not be written.
    /// - [`Exhausted`](ErrorKind::Exhausted) if every frame stays pinned or latched until the
    ///   timeout.
    /// - [`WouldDeadlock`](ErrorKind::WouldDeadlock) if this thread holds the page's write guard.
    /// - [`Poisoned`](ErrorKind::Poisoned) if a panic left the page half changed.
    /// - [`Closed`](ErrorKind::Closed) if the file has been closed or abandoned.
    #[inline(always)]
    pub fn read(&self, page: u64) -> Result<ReadGuard<'_>> {
        let latch = self.engine().read(self.attachment(), page)?;
        Ok(ReadGuard::new(self, latch))
    }

    /// Takes an exclusive latch on `page`, after reading it from the store if it is not resident.
    /// Waits until other threads have dropped their guards on the page.
    ///
    /// # Errors
    /// The same as for [`read`](Self::read). It also fails if this thread holds any guard on the
    /// page, or if the store is read-only.
    #[inline(always)]
    pub fn write(&self, page: u64) -> Result<WriteGuard<'_>> {
        let latch = self.engine().write(self.attachment(), page)?;
        Ok(WriteGuard::new(self, latch))
    }

    /// Like [`write`](Self::write), but fills the page with zeros instead of reading it. This also
    /// repairs a page that is damaged or poisoned. The page's LSN is reset to 0, whether or not it
    /// was resident.
    ///
    /// # Errors
    /// The same as for `write`.
    pub fn overwrite(&self, page: u64) -> Result<WriteGuard<'_>> {
        self.zeroed(page, Contents::Replaced, None)
    }

    pub(crate) fn zeroed(
        &self,
        page: u64,
        contents: Contents,
        ring: Option<&mut RingSlots>,
    ) -> Result<WriteGuard<'_>> {
        let request = Request { contents, ..Request::plain(self.attachment(), page) };
        let mut latch = self.engine().fetch_exclusive(request, WriteConditions::REPLACING, ring)?;
        latch.replace(0).fill(0);
        Ok(WriteGuard::new(self, latch))
    }

    /// Like [`write`](Self::write), but also waits until the page has no pins, as PostgreSQL's
    /// cleanup lock does. No cursor then points into the page, so its contents can be rearranged.
    ///
    /// # Errors
    /// The same as for `write`, and [`InUse`](ErrorKind::InUse) after the pool's
    /// [timeout](crate::PoolBuilder::wait_timeout).
    pub fn write_for_cleanup(&self, page: u64) -> Result<WriteGuard<'_>> {
        let request = Request {
            wait_mode: self.engine().wait_with_timeout(),
            ..Request::plain(self.attachment(), page)
        };
        let latch = self.engine().fetch_exclusive(
            request,
            WriteConditions { max_pins: 0, ..WriteConditions::PLAIN },
            None,
        )?;
        Ok(WriteGuard::new(self, latch))
    }

    /// Like [`read`](Self::read), but returns `None` instead of waiting or doing I/O. It never
    /// loads a page that is not resident. It passes a waiting writer only if this thread holds a
    /// guard. Once the pool has given out a [guard that is `Send`](crate::SendReadGuard), any
    /// caller passes that writer now and then.
    ///
    /// # Errors
    /// If the page is poisoned, or the file is closed.
    pub fn try_read(&self, page: u64) -> Result<Option<ReadGuard<'_>>> {
        let acquire = |frame, page| Shared::try_overtaking(frame, page, Access::Ordinary);
        let latch = self.engine().try_hit(self.attachment(), page, acquire)?;
        Ok(latch.map(|latch| ReadGuard::new(self, latch)))
    }

    /// Like [`write`](Self::write), but returns `None` instead of waiting or doing I/O. It never
    /// loads a page that is not resident.
    ///
    /// # Errors
    /// If the page is poisoned, or the file is closed or read-only.
    pub fn try_write(&self, page: u64) -> Result<Option<WriteGuard<'_>>> {
        self.attachment().require_writable()?;
        let conditions = WriteConditions::PLAIN;
        let acquire = |frame, page| {
            Exclusive::acquire(frame, page, Access::Ordinary, conditions, WaitMode::NoWait)
        };
        let latch = self.engine().try_hit(self.attachment(), page, acquire)?;
        let latch = latch.filter(|latch| self.engine().is_modifiable(latch.frame()));
        Ok(latch.map(|latch| WriteGuard::new(self, latch)))
    }

    /// Pins `page`, after reading it from the store if it is not resident. The pin keeps the page
    /// in the pool, but does not latch it.
    ///
    /// # Errors
    /// The same as for [`read`](Self::read), except that a pin never conflicts with a guard.
    pub fn pin(&self, page: u64) -> Result<PagePin> {
        Ok(PagePin::new(self, self.engine().pin(self.attachment(), page, None)?))
    }

    /// Reads the pages that are not resident in batches, and then takes a shared latch on each of
    /// `pages`, in the order given.
    ///
    /// # Errors
    /// The same as for [`read`](Self::read). It also fails if there are more distinct pages than
    /// the pool has frames. After an error, no page stays latched.
    pub fn read_many(&self, pages: &[u64]) -> Result<Vec<ReadGuard<'_>>> {
        let (engine, file) = (self.engine(), self.attachment());
        let frames = engine.frames().count();
        if pages.len() > frames
            && pages.iter().collect::<std::collections::HashSet<_>>().len() > frames
        {
            let message = format!("{} pages can't be held at once in {frames} frames", pages.len());
            return Err(file.error(ErrorKind::InvalidInput, None, message));
        }
        let pins = engine.pin_batch(file, pages)?;
        let guards = pages.iter().zip(&pins).map(|(&number, pin)| match pin {
            Some(pin) => self.read_pinned(pin.frame().id()),
            None => self.read(number),
        });
        guards.collect()
    }

    #[inline]
    pub(crate) fn read_pinned(&self, frame: usize) -> Result<ReadGuard<'_>> {
        let latch =
            self.engine().read_pinned(self.attachment(), self.engine().frames().at(frame))?;
        Ok(ReadGuard::new(self, latch))
    }

    /// Starts reading `pages`, which may be a range or any list, and returns without waiting for
    /// the disk. A few pages that the OS has cached are read at once, by this thread.
    ///
    /// This is only a hint. It skips pages that don't exist, considers no more pages than the pool
    /// has frames, evicts at most half of the pool, and writes nothing. If a read fails, the error
    /// is left for the real request to meet.
    ///
    /// Nothing waits for a hint whose read has not begun. A request for the page reads it at once,
    /// and the hint is dropped if the page is removed or a miss needs its frame.
    pub fn prefetch(&self, pages: impl IntoIterator<Item = u64>) {
        self.engine().read_ahead(self.attachment(), pages.into_iter(), None, Caller::Thread);
    }

    /// Reads `pages` in order, with read-ahead, and skips free pages. A range that is larger than a
    /// quarter of the pool goes through a [`Ring`], so that it does not evict the hot pages. A
    /// range without an end stops at the page that is last when the scan begins.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # for _ in 0..100 { file.allocate()?[0] = 1; }
    /// file.free(7)?;
    /// let mut sum = 0;
    /// for page in file.scan(..) {
    ///     sum += page?[0];
    /// }
    /// assert_eq!(sum, 99);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn scan(&self, pages: impl RangeBounds<u64>) -> Scan<'_> {
        Scan::new(self, pages)
    }

    /// Opens a ring buffer of the usual size for `strategy`.
    pub fn ring(&self, strategy: Strategy) -> Ring<'_> {
        self.ring_with_frames(strategy, strategy.bytes() / self.pool().page_size())
    }

    /// Opens a ring buffer of `frames` frames, or of as many as the pool
    /// [allows](Ring::frame_count).
    pub fn ring_with_frames(&self, strategy: Strategy, frames: usize) -> Ring<'_> {
        Ring::new(self, strategy, frames)
    }
}
