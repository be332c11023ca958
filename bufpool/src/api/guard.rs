//! The guards through which a page's bytes are read and changed.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use crate::engine::Removal;
use crate::frame::{Exclusive, Frame, Shared};
use crate::{PagePin, PoolFile, Result};

/// Shared access to a page's payload. The page stays in the pool, unchanged, until this is dropped.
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
/// It can't change the page:
///
/// ```compile_fail,E0594
/// fn change(file: &bufpool::PoolFile) {
///     file.read(0).unwrap()[0] = 1;
/// }
/// ```
///
/// The bytes can't outlive it:
///
/// ```compile_fail,E0515
/// fn bytes(file: &bufpool::PoolFile) -> &[u8] {
///     let page = file.read(0).unwrap();
///     &page[..]
/// }
/// ```
///
/// And it stays on its thread. A [`PagePin`] can move.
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

    /// The page's number.
    pub fn number(&self) -> u64 {
        self.latch.frame().page().number
    }

    /// The log sequence number of the page's last change, or 0.
    pub fn lsn(&self) -> u64 {
        self.latch.frame().lsns().page_lsn()
    }

    /// Pins the page, so that it stays after this guard is dropped.
    ///
    /// # Errors
    /// If the page has four million pins.
    pub fn pin(&self) -> Result<PagePin> {
        PagePin::of_latched(self.file, self.latch.frame())
    }

    /// Becomes a write guard, with no writer in between, if this is the page's only guard. Never waits.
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
    /// Gives the guard back if there are others, if the pool is copying the page to write it, or if the
    /// file is read-only.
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

/// Exclusive access to a page's payload. Borrowing it mutably marks the page dirty.
///
/// If the thread panics while it holds this, the page is poisoned: it is never written, and is an error
/// to read, until it is [overwritten](PoolFile::overwrite) or [discarded](PoolFile::discard).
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
/// The bytes can't outlive it:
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
/// It can't be copied:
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
/// And it stays on its thread:
///
/// ```compile_fail,E0277
/// fn send(file: &bufpool::PoolFile) {
///     let page = file.write(0).unwrap();
///     std::thread::scope(|scope| drop(scope.spawn(move || drop(page))));
/// }
/// ```
#[must_use = "the page is released at once if the guard is not kept"]
pub struct WriteGuard<'a> {
    /// `None` only while the guard is being turned into something else.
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
        // Nothing here panics. Saying so keeps the latch in registers.
        let mut latch = ManuallyDrop::new(latch);
        if file.attachment().is_logged {
            latch.expect_lsn(file.attachment().lsn_floor());
        }
        Self { latch: Some(ManuallyDrop::into_inner(latch)), file }
    }

    #[inline]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.latch.as_ref().expect(LATCHED).frame()
    }

    fn into_parts(mut self) -> (&'a PoolFile, Exclusive<'a>) {
        (self.file, self.latch.take().expect(LATCHED))
    }

    /// The page's number.
    pub fn number(&self) -> u64 {
        self.frame().page().number
    }

    /// The log sequence number of the page's last change, or 0.
    pub fn lsn(&self) -> u64 {
        self.frame().lsns().page_lsn()
    }

    /// Records that a change to the page is logged at `lsn`, and marks it dirty. The page is not
    /// written before the log is durable that far. This never lowers the page's LSN.
    ///
    /// After several records under one guard, it is enough to report the last.
    pub fn set_lsn(&mut self, lsn: u64) {
        self.latch.as_mut().expect(LATCHED).set_lsn(lsn);
        self.file.attachment().note_logged(lsn);
    }

    /// Pins the page, so that it stays after this guard is dropped.
    ///
    /// # Errors
    /// If the page has four million pins.
    pub fn pin(&self) -> Result<PagePin> {
        PagePin::of_latched(self.file, self.frame())
    }

    /// Pins the page, and keeps it from being written until the pin is dropped.
    ///
    /// Dropping the pin commits the page's changes, also on an early return. If a panic drops it, the
    /// page is poisoned. A [`Transaction`](crate::Transaction) is safer: it rolls back in both cases.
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
    /// If the page has four million pins.
    pub fn hold_back(&mut self) -> Result<PagePin> {
        self.pin().map(|pin| pin.into_no_steal(!std::thread::panicking()))
    }

    /// Becomes a read guard, with no writer in between.
    pub fn downgrade(self) -> ReadGuard<'a> {
        let (file, latch) = self.into_parts();
        let latch = latch.downgrade();
        if file.attachment().writes_through {
            file.engine().write_through(file.attachment(), latch.frame(), None);
        }
        ReadGuard::new(file, latch)
    }

    /// Gives the page back to the store, once the log is durable up to the page's LSN.
    ///
    /// # Errors
    /// If the page is pinned, the log can't be flushed or the store can't free it. The page then stays.
    pub fn free(self) -> Result<()> {
        self.remove(Removal::Free { lsn: 0 })
    }

    /// [Discards](PoolFile::discard) the page, with no write in between.
    ///
    /// This rolls back a page that is [held back](Self::hold_back), or was until this guard was taken,
    /// whatever pins it has. It goes back to the store's version, so earlier changes must have been
    /// flushed. A [`Transaction`](crate::Transaction) keeps those.
    ///
    /// # Errors
    /// If any other page is pinned: it then stays, with its changes. If a page that was held back is
    /// pinned and can't be read from the store: it is then poisoned.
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
            // The page stays, and its guard is gone.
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
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsRef<[u8]> for WriteGuard<'_> {
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for WriteGuard<'_> {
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
