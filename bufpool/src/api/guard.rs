//! The guards through which a page's bytes are read and changed.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use crate::engine::Removal;
use crate::frame::{DetachedExclusive, DetachedShared, Exclusive, Frame, Shared};
use crate::{PagePin, PoolFile, Result};

/// A shared latch on a page, which dereferences to the page's payload. The page stays in the pool,
/// and nobody can change it, until the guard is dropped.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// # file.allocate()?[..5].copy_from_slice(b"hello");
/// let (page, again) = (file.read(0)?, file.read(0)?);
/// assert!(page.starts_with(b"hello") && again.len() == file.payload_size());
/// assert!(file.try_write(0)?.is_none());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The page can't be changed through a read guard:
///
/// ```compile_fail,E0594
/// fn change(file: &bufpool::PoolFile) {
///     file.read(0).unwrap()[0] = 1;
/// }
/// ```
///
/// The bytes can't be used after the guard is dropped:
///
/// ```compile_fail,E0515
/// fn bytes(file: &bufpool::PoolFile) -> &[u8] {
///     let page = file.read(0).unwrap();
///     &page[..]
/// }
/// ```
///
/// It can't be sent to another thread, but a [`PagePin`] or a
/// [`SendReadGuard`](crate::SendReadGuard) can:
///
/// ```compile_fail,E0277
/// fn send(file: &bufpool::PoolFile) {
///     let page = file.read(0).unwrap();
///     std::thread::scope(|scope| drop(scope.spawn(move || drop(page))));
/// }
/// ```
#[must_use = "the page is released at once if the guard is not kept"]
pub struct ReadGuard<'a> {
    latch: Shared<'a>,
    file: &'a PoolFile,
}

impl<'a> ReadGuard<'a> {
    #[inline(always)]
    pub(crate) fn new(file: &'a PoolFile, latch: Shared<'a>) -> Self {
        Self { latch, file }
    }

    pub(crate) fn detach(self) -> DetachedShared {
        self.latch.detach()
    }

    /// The page's number.
    #[inline]
    pub fn number(&self) -> u64 {
        self.latch.frame().page().number
    }

    /// The log sequence number of the page's last change, or 0.
    #[inline]
    pub fn lsn(&self) -> u64 {
        self.latch.frame().lsns().page_lsn()
    }

    /// Pins the page, so that it stays in the pool after this guard is dropped.
    ///
    /// # Errors
    /// If the page already has about four million pins, which is the limit.
    pub fn pin(&self) -> Result<PagePin> {
        PagePin::of_latched(self.file, self.latch.frame())
    }

    /// Upgrades to a write guard, if this is the page's only guard. No other writer can come in
    /// between. It never waits.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # drop(file.allocate()?);
    /// let mut page = match file.read(0)?.try_upgrade() {
    ///     Ok(page) => page,
    ///     Err(page) => {
    ///         drop(page);
    ///         file.write(0)? // another writer may have come first, so look at the page again
    ///     }
    /// };
    /// page[0] = 1;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// Returns the read guard if the page has other guards, if the pool is copying the page for
    /// write-back, or if the file is read-only. A reader or a flush that writers have kept waiting
    /// counts as having begun.
    pub fn try_upgrade(self) -> Result<WriteGuard<'a>, Self> {
        let (file, frame) = (self.file.attachment(), self.latch.frame());
        if file.is_read_only
            || file.require_same_process().is_err()
            || !self.file.engine().is_modifiable(frame)
        {
            return Err(self);
        }
        let Self { latch, file } = self;
        latch
            .try_upgrade()
            .map(|latch| WriteGuard::new(file, latch))
            .map_err(|latch| Self { latch, file })
    }
}

impl Deref for ReadGuard<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.latch.bytes()[..self.file.payload_size()]
    }
}

/// An exclusive latch on a page, which dereferences to the page's payload. Borrowing the payload
/// mutably marks the page dirty.
///
/// If the thread panics while it holds the guard, the page may be half changed and is *poisoned*.
/// The pool then never writes it, and reading it is an error, until it is
/// [overwritten](PoolFile::overwrite) or [discarded](PoolFile::discard).
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let mut page = file.allocate()?;
/// page[..5].copy_from_slice(b"hello");
/// let page = page.downgrade(); // other readers may come in now
/// assert_eq!(file.read(page.number())?[..5], page[..5]);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// The bytes can't be used after the guard is dropped:
///
/// ```compile_fail,E0505
/// fn late(file: &bufpool::PoolFile) {
///     let mut page = file.write(0).unwrap();
///     let bytes = &mut page[..];
///     drop(page);
///     bytes[0] = 1;
/// }
/// ```
///
/// The guard can't be cloned:
///
/// ```compile_fail,E0277
/// fn twice<'a>(page: &bufpool::WriteGuard<'a>) -> bufpool::WriteGuard<'a> {
///     Clone::clone(page)
/// }
/// ```
///
/// It can't outlive its file:
///
/// ```compile_fail,E0505
/// fn outlive(file: bufpool::PoolFile) {
///     let mut page = file.write(0).unwrap();
///     drop(file);
///     page[0] = 1;
/// }
/// ```
///
/// It can't be sent to another thread:
///
/// ```compile_fail,E0277
/// fn send(file: &bufpool::PoolFile) {
///     let page = file.write(0).unwrap();
///     std::thread::scope(|scope| drop(scope.spawn(move || drop(page))));
/// }
/// ```
#[must_use = "the page is released at once if the guard is not kept"]
pub struct WriteGuard<'a> {
    /// `None` only while the guard is being converted or dropped.
    latch: Option<Exclusive<'a>>,
    file: &'a PoolFile,
}

const LATCHED: &str = "the latch stays as long as the guard";

impl Drop for WriteGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        match self.latch.take() {
            Some(latch) if self.file.attachment().writes_through => write_through(self.file, latch),
            _ => {}
        }
    }
}

#[cold]
#[inline(never)]
fn write_through(file: &PoolFile, latch: Exclusive<'_>) {
    file.engine().write_through(file.attachment(), latch.frame(), Some(latch.downgrade()));
}

impl<'a> WriteGuard<'a> {
    #[inline(always)]
    pub(crate) fn new(file: &'a PoolFile, latch: Exclusive<'a>) -> Self {
        // Nothing here panics. `ManuallyDrop` tells the compiler so, which keeps the latch in
        // registers.
        let mut latch = ManuallyDrop::new(latch);
        if file.attachment().is_logged {
            latch.expect_lsn(file.attachment().lsn_floor());
        }
        Self::resume(file, ManuallyDrop::into_inner(latch))
    }

    /// Wraps a latch that has been in a guard before.
    #[inline(always)]
    pub(crate) fn resume(file: &'a PoolFile, latch: Exclusive<'a>) -> Self {
        Self { latch: Some(latch), file }
    }

    #[inline(always)]
    pub(crate) fn detach(self) -> DetachedExclusive {
        self.into_parts().1.detach()
    }

    #[inline]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.latch.as_ref().expect(LATCHED).frame()
    }

    #[inline(always)]
    fn into_parts(mut self) -> (&'a PoolFile, Exclusive<'a>) {
        (self.file, self.latch.take().expect(LATCHED))
    }

    /// The page's number.
    #[inline]
    pub fn number(&self) -> u64 {
        self.frame().page().number
    }

    /// The log sequence number of the page's last change, or 0.
    #[inline]
    pub fn lsn(&self) -> u64 {
        self.frame().lsns().page_lsn()
    }

    /// Records that a change to the page is logged at `lsn`, and marks the page dirty. The pool
    /// will not write the page until the log is durable up to that LSN. This never lowers the
    /// page's LSN.
    ///
    /// If you log several records under one guard, it is enough to report the last.
    pub fn set_lsn(&mut self, lsn: u64) {
        self.latch.as_mut().expect(LATCHED).set_lsn(lsn);
        self.file.attachment().note_logged(lsn);
    }

    /// Pins the page, so that it stays in the pool after this guard is dropped.
    ///
    /// # Errors
    /// If the page already has about four million pins, which is the limit.
    pub fn pin(&self) -> Result<PagePin> {
        PagePin::of_latched(self.file, self.frame())
    }

    /// Takes a no-steal pin, which keeps the page in the pool and keeps the pool from writing it
    /// until the pin is dropped.
    ///
    /// Dropping the pin commits the page's changes, even on an early return. If a panic drops the
    /// pin, the page is poisoned. A [`Transaction`](crate::Transaction) is safer, because it rolls
    /// back in both cases.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// let mut page = file.allocate()?;
    /// let held = page.hold_back()?;
    /// page[0] = 1;
    /// drop(page);
    /// assert_eq!(file.flush().unwrap_err().kind(), bufpool::ErrorKind::HeldBack);
    /// drop(held); // the commit
    /// file.flush()?;
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If the page already has about four million pins, which is the limit.
    pub fn hold_back(&mut self) -> Result<PagePin> {
        self.pin().map(|pin| pin.into_no_steal(!std::thread::panicking()))
    }

    /// Downgrades to a read guard. No other writer can come in between.
    pub fn downgrade(self) -> ReadGuard<'a> {
        let (file, latch) = self.into_parts();
        let latch = latch.downgrade();
        if file.attachment().writes_through {
            file.engine().write_through(file.attachment(), latch.frame(), None);
        }
        ReadGuard::new(file, latch)
    }

    /// Frees the page, after making the log durable up to the page's LSN.
    ///
    /// # Errors
    /// If the page is pinned, the log can't be flushed or the store can't free it. The page then
    /// stays allocated.
    pub fn free(self) -> Result<()> {
        self.remove(Removal::Free { lsn: 0 })
    }

    /// [Discards](PoolFile::discard) the page. The pool can't write it between the release of this
    /// guard and the discard.
    ///
    /// If the page has a [no-steal pin](Self::hold_back), or had one until this guard was taken,
    /// this rolls it back even if it is pinned. The page returns to the store's version, so earlier
    /// changes that you want to keep must have been flushed. A [`Transaction`](crate::Transaction)
    /// has no such condition.
    ///
    /// # Errors
    /// If the page is pinned and is not a no-steal page, it stays in the pool with its changes. If
    /// a no-steal page is pinned and can't be read from the store, it is poisoned.
    pub fn discard(self) -> Result<()> {
        if !self.frame().lsns().had_no_steal_pin() {
            return self.remove(Removal::Discard);
        }
        let (file, latch) = self.into_parts();
        file.engine().roll_back(file.attachment(), latch)
    }

    fn remove(self, removal: Removal) -> Result<()> {
        let (number, (file, latch)) = (self.number(), self.into_parts());
        let removed =
            file.engine().remove(file.attachment(), number..number + 1, removal, Some(latch));
        if removed.is_err() && file.attachment().writes_through {
            // The page was not removed and its guard is gone, so write it through now.
            _ = file.flush_page(number).inspect_err(|_| file.attachment().note_missed_write());
        }
        removed
    }
}

impl Deref for WriteGuard<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        &self.latch.as_ref().expect(LATCHED).bytes()[..self.file.payload_size()]
    }
}

impl DerefMut for WriteGuard<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        &mut self.latch.as_mut().expect(LATCHED).bytes_mut()[..self.file.payload_size()]
    }
}

impl AsRef<[u8]> for ReadGuard<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsRef<[u8]> for WriteGuard<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for WriteGuard<'_> {
    #[inline]
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

impl fmt::Debug for ReadGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("ReadGuard").field("number", &self.number()).finish_non_exhaustive()
    }
}

impl fmt::Debug for WriteGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("WriteGuard").field("number", &self.number()).finish_non_exhaustive()
    }
}
