//! The requests of asynchronous tasks.

use std::ops::RangeBounds;

use crate::engine::{Request, RingSlots};
use crate::frame::TaskWaiter;
use crate::{AsyncScan, PagePin, PoolFile, Result, SendReadGuard, SendWriteGuard};

/// # Asynchronous requests
///
/// These run on any executor, and their futures and guards are `Send`. No poll blocks, and a hit is
/// ready at its first poll. A future may be dropped at any point, as by a timeout, and has then
/// changed nothing. The repository's `docs/async.md` says what the pool's rules mean for a task.
///
/// ```
/// async fn transfer(file: &bufpool::PoolFile) -> bufpool::Result<()> {
///     let mut from = file.write_async(0).await?;
///     let mut to = file.write_async(1).await?; // while the first guard is held
///     (from[0], to[0]) = (0, from[0]);
///     drop((from, to));
///     file.checkpoint_async().await
/// }
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// # file.allocate()?[0] = 7;
/// # drop(file.allocate()?);
/// # futures_executor::block_on(transfer(&file))?;
/// # assert_eq!([file.read(0)?[0], file.read(1)?[0]], [0, 7]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
impl PoolFile {
    /// Like [`read`](Self::read), for a task. It lets a waiting writer go first, but only for a
    /// bounded time, as the writer may be waiting for another guard of this task.
    ///
    /// # Errors
    /// The same as for `read`, except that a conflict with the task's own guard is not detected.
    /// [`OutOfResources`](crate::ErrorKind::OutOfResources) means that the system has refused the
    /// pool a thread.
    #[inline]
    pub async fn read_async(&self, page: u64) -> Result<SendReadGuard<'_>> {
        if let Some(latch) = self.engine().read_at_once(self.attachment(), page, true) {
            return Ok(SendReadGuard::of_task(self, latch));
        }
        self.read_via_async(page, None).await
    }

    pub(crate) async fn read_via_async(
        &self,
        page: u64,
        ring: Option<&mut RingSlots>,
    ) -> Result<SendReadGuard<'_>> {
        let request = Request::plain(self.attachment(), page);
        let latch = self.shared_engine().fetch_async(request, ring, TaskWaiter::to_read).await?;
        Ok(SendReadGuard::of_task(self, latch))
    }

    /// Like [`write`](Self::write), for a task.
    ///
    /// # Errors
    /// The same as for [`read_async`](Self::read_async). It also fails if the store is read-only.
    #[inline]
    pub async fn write_async(&self, page: u64) -> Result<SendWriteGuard<'_>> {
        if let Some(latch) = self.engine().write_at_once(self.attachment(), page) {
            return Ok(SendWriteGuard::of_task(self, latch));
        }
        self.attachment().require_writable()?;
        let request = Request { is_write: true, ..Request::plain(self.attachment(), page) };
        let latch = self.shared_engine().fetch_async(request, None, TaskWaiter::to_write).await?;
        Ok(SendWriteGuard::of_task(self, latch))
    }

    /// Like [`pin`](Self::pin), for a task.
    ///
    /// # Errors
    /// The same as for [`read_async`](Self::read_async).
    #[inline]
    pub async fn pin_async(&self, page: u64) -> Result<PagePin> {
        if let Some(pinned) = self.engine().pin_at_once(self.attachment(), page) {
            return Ok(PagePin::new(self, pinned).for_task());
        }
        let request = Request::plain(self.attachment(), page);
        let pinned = self.shared_engine().fetch_async(request, None, TaskWaiter::to_pin).await?;
        Ok(PagePin::new(self, pinned).for_task())
    }

    /// Like [`scan`](Self::scan), for a task.
    ///
    /// ```
    /// async fn sum(file: &bufpool::PoolFile) -> bufpool::Result<u64> {
    ///     let (mut scan, mut sum) = (file.scan_async(..), 0);
    ///     while let Some(page) = scan.next().await {
    ///         sum += u64::from(page?[0]);
    ///     }
    ///     Ok(sum)
    /// }
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # for _ in 0..100 { file.allocate()?[0] = 1; }
    /// # assert_eq!(futures_executor::block_on(sum(&file))?, 100);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    pub fn scan_async(&self, pages: impl RangeBounds<u64>) -> AsyncScan<'_> {
        AsyncScan::new(self.scan(pages))
    }

    /// Like [`checkpoint`](Self::checkpoint), for a task. An I/O thread does the work, from the
    /// first poll on. If the future is dropped after that thread has begun, the checkpoint runs to
    /// its end, and a failed write or sync becomes a
    /// [background error](crate::BufferPool::take_background_error).
    ///
    /// # Errors
    /// The same as for `checkpoint` on a thread that holds a guard. So a write guard, whether of
    /// this task or of another, gives [`InUse`](crate::ErrorKind::InUse) if it is still held after
    /// the pool's [timeout](crate::PoolBuilder::wait_timeout).
    pub async fn checkpoint_async(&self) -> Result<()> {
        self.shared_engine().checkpoint_async(Some(self.attachment())).await
    }
}
