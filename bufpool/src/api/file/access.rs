//! Getting at pages.

use std::ops::RangeBounds;

use crate::engine::{Contents, Request, RingSlots};
use crate::frame::{Access, Exclusive, Shared, WaitMode, WriteConditions};
use crate::{ErrorKind, PagePin, PoolFile, ReadGuard, Result, Ring, Scan, Strategy, WriteGuard};

/// # Reading and writing
impl PoolFile {
    /// Latches `page` for reading, and loads it first if need be. Waits for its writer.
    ///
    /// # Errors
    /// - [`Store`](ErrorKind::Store) if the page is out of range, free, damaged or unreadable, or if
    ///   no frame could be had because this file's dirty pages could not be written. [`Log`](ErrorKind::Log) likewise.
    /// - [`Exhausted`](ErrorKind::Exhausted) if every frame stays in use.
    /// - [`WouldDeadlock`](ErrorKind::WouldDeadlock) if this thread holds the page's write guard.
    /// - [`Poisoned`](ErrorKind::Poisoned) and [`Closed`](ErrorKind::Closed).
    #[inline(always)]
    pub fn read(&self, page: u64) -> Result<ReadGuard<'_>> {
        let latch = self.engine().read(self.attachment(), page)?;
        Ok(ReadGuard::new(self, latch))
    }

    /// Latches `page` for writing, and loads it first if need be. Waits for its other guards.
    ///
    /// # Errors
    /// As for [`read`](Self::read), and if this thread holds any guard on the page, or the store is
    /// read-only.
    #[inline(always)]
    pub fn write(&self, page: u64) -> Result<WriteGuard<'_>> {
        let latch = self.engine().write(self.attachment(), page)?;
        Ok(WriteGuard::new(self, latch))
    }

    /// As [`write`](Self::write), but the page is zeroed instead of read. This also repairs a page that
    /// is damaged or poisoned. Its LSN starts again at 0, whether or not it was in the pool.
    ///
    /// # Errors
    /// As for `write`.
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

    /// As [`write`](Self::write), but also waits until the page has no pins, like PostgreSQL's cleanup
    /// lock. Nobody then remembers a position in the page, so its contents can be moved.
    ///
    /// # Errors
    /// As for `write`, and [`InUse`](ErrorKind::InUse) after the pool's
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

    /// As [`read`](Self::read), but gives `None` where that would wait or do I/O.
    ///
    /// # Errors
    /// If the page is poisoned, or the file closed.
    pub fn try_read(&self, page: u64) -> Result<Option<ReadGuard<'_>>> {
        let acquire =
            |frame, page| Shared::acquire(frame, page, Access::Ordinary, WaitMode::NoWait);
        let latch = self.engine().try_hit(self.attachment(), page, acquire)?;
        Ok(latch.map(|latch| ReadGuard::new(self, latch)))
    }

    /// As [`write`](Self::write), but gives `None` where that would wait or do I/O.
    ///
    /// # Errors
    /// If the page is poisoned, or the file closed or read-only.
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

    /// Keeps `page` in the pool without latching it, and loads it first if need be.
    ///
    /// # Errors
    /// As for [`read`](Self::read), but no guard is in its way.
    pub fn pin(&self, page: u64) -> Result<PagePin> {
        Ok(PagePin::new(self, self.engine().pin(self.attachment(), page, None)?))
    }

    /// Loads the missing ones among `pages` together, and then latches all in the order given.
    ///
    /// # Errors
    /// As for [`read`](Self::read), and if more distinct pages are named than the pool has frames.
    /// No guard is then left.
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

    /// Starts reading `pages`, a range or any list, and returns at once.
    ///
    /// It is a hint. It passes over pages that don't exist, looks at no more pages than the pool has
    /// frames, evicts at most half of the pool and writes nothing. Errors wait for the real request.
    pub fn prefetch(&self, pages: impl IntoIterator<Item = u64>) {
        self.engine().read_ahead(self.attachment(), pages.into_iter(), None);
    }

    /// Reads `pages` in order, with read-ahead, passing over free ones. A range of more than a quarter
    /// of the pool goes through a [`Ring`]. One without an end stops at today's last page.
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

    /// A ring of the usual size for `strategy`.
    pub fn ring(&self, strategy: Strategy) -> Ring<'_> {
        self.ring_with_frames(strategy, strategy.bytes() / self.pool().page_size())
    }

    /// A ring of `frames` frames, or of as many as the pool [allows](Ring::frame_count).
    pub fn ring_with_frames(&self, strategy: Strategy, frames: usize) -> Ring<'_> {
        Ring::new(self, strategy, frames)
    }
}
