//! The owned pin on a page.

use std::fmt;
use std::thread::panicking;

use super::send_guard::Owner;
use crate::engine::{Request, latch_error};
use crate::frame::{Access, Exclusive, Frame, LatchConflict, Pinned, Shared, State, TaskWaiter};
use crate::frame::{WaitMode, WriteConditions};
use crate::id::FrameId;
use crate::sys::wake::is_waking;
use crate::{OwnedReadGuard, OwnedWriteGuard, PoolFile, ReadGuard, Result};
use crate::{SendReadGuard, SendWriteGuard, WriteGuard};

/// A pin, which keeps a page in the pool without latching it. A cursor or a task holds one between
/// its visits to the page.
///
/// A pin is `Send` and `'static`, and keeps its file open. Other threads can still change the page,
/// and the pool can still write it back. A guard that is taken through a pin needs no lookup, and
/// does not count as a request.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let pin = file.allocate()?.pin()?;
/// let task = std::thread::spawn(move || pin.write().map(|mut page| page[0] = 1));
/// task.join().unwrap()?;
/// assert_eq!(file.read(0)?[0], 1);
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
///
/// A pin gives no access to the bytes without a guard:
///
/// ```compile_fail,E0608
/// fn peek(pin: bufpool::PagePin) -> u8 {
///     pin[0]
/// }
/// ```
///
/// That guard can't outlive the pin:
///
/// ```compile_fail,E0505
/// fn outlive(pin: bufpool::PagePin) -> u8 {
///     let page = pin.read().unwrap();
///     drop(pin);
///     page[0]
/// }
/// ```
#[must_use = "the page is unpinned at once if the pin is not kept"]
pub struct PagePin {
    file: PoolFile,
    frame: FrameId,
    is_no_steal: bool,
    /// Whether the page is poisoned if a panic drops this no-steal pin (rule 7).
    poisons: bool,
    /// Whether it came from an asynchronous request, so that dropping it must not block.
    pub(crate) is_of_task: bool,
}

impl PagePin {
    #[inline]
    pub(crate) fn new(file: &PoolFile, pinned: Pinned<'_>) -> Self {
        let (file, frame) = (file.clone(), pinned.detach());
        Self { file, frame, is_no_steal: false, poisons: false, is_of_task: false }
    }

    #[inline]
    pub(crate) fn for_task(mut self) -> Self {
        self.is_of_task = true;
        self
    }

    pub(crate) fn of_latched(file: &PoolFile, frame: Frame<'_>) -> Result<Self> {
        file.attachment().require_same_process()?;
        match Pinned::of_latched(frame) {
            Ok(pinned) => Ok(Self::new(file, pinned)),
            Err(conflict) => Err(latch_error(file.attachment(), frame.page().number, conflict)),
        }
    }

    /// Makes this a no-steal pin. The caller holds the page's exclusive latch, so no write-back can
    /// begin meanwhile.
    pub(crate) fn into_no_steal(mut self, poisons: bool) -> Self {
        self.frame().lsns().add_no_steal_pin();
        (self.is_no_steal, self.poisons) = (true, poisons);
        self
    }

    #[inline]
    fn frame(&self) -> Frame<'_> {
        self.file.engine().frames().at(self.frame)
    }

    /// Restores the page's before-image, or poisons the page if it can't be latched.
    pub(crate) fn restore(&self, payload: &[u8], lsn: u64) {
        let Ok(mut latch) = self.exclusive(WriteConditions::REPLACING, WaitMode::Unlimited) else {
            return self.frame().poison();
        };
        let is_as_before =
            latch.bytes().starts_with(payload) && self.frame().lsns().page_lsn() == lsn;
        if !is_as_before || self.frame().state().is_poisoned() {
            latch.replace(lsn)[..payload.len()].copy_from_slice(payload);
        }
    }

    /// The page's number.
    #[inline]
    pub fn number(&self) -> u64 {
        self.frame().page().number
    }

    /// The page's file.
    #[inline]
    pub fn file(&self) -> &PoolFile {
        &self.file
    }

    /// Takes a shared latch on the page.
    ///
    /// # Errors
    /// If the page is poisoned, or this thread holds its write guard.
    #[inline]
    pub fn read(&self) -> Result<ReadGuard<'_>> {
        self.file.read_pinned(self.frame)
    }

    /// Takes an exclusive latch on the page.
    ///
    /// # Errors
    /// If the page is poisoned, this thread holds a guard on it, or the file is read-only.
    pub fn write(&self) -> Result<WriteGuard<'_>> {
        self.latch(WriteConditions::PLAIN, WaitMode::Unlimited)
    }

    /// Like [`read`](Self::read), but returns `None` instead of waiting. It passes a waiting writer
    /// when [`PoolFile::try_read`] would.
    ///
    /// # Errors
    /// If the page is poisoned.
    pub fn try_read(&self) -> Result<Option<ReadGuard<'_>>> {
        self.file.attachment().require_same_process()?;
        let outcome = Shared::try_overtaking(self.frame(), self.frame().page(), Access::Silent);
        Ok(self.unless_busy(outcome)?.map(|latch| ReadGuard::new(&self.file, latch)))
    }

    /// Like [`write`](Self::write), but returns `None` instead of waiting or doing I/O.
    ///
    /// # Errors
    /// If the page is poisoned, or the file is read-only.
    pub fn try_write(&self) -> Result<Option<WriteGuard<'_>>> {
        let (frame, file) = (self.frame(), self.file.attachment());
        file.require_same_process().and(file.require_writable())?;
        let (conditions, wait_mode) = (WriteConditions::PLAIN, WaitMode::NoWait);
        let outcome =
            Exclusive::acquire(frame, frame.page(), Access::Silent, conditions, wait_mode);
        let latch = self.unless_busy(outcome)?.filter(|_| self.file.engine().is_modifiable(frame));
        Ok(latch.map(|latch| WriteGuard::new(&self.file, latch)))
    }

    fn unless_busy<T>(&self, outcome: Result<(T, State), LatchConflict>) -> Result<Option<T>> {
        match outcome {
            Err(conflict @ LatchConflict::Poisoned) => {
                Err(latch_error(self.file.attachment(), self.number(), conflict))
            }
            outcome => Ok(outcome.ok().map(|(latch, _)| latch)),
        }
    }

    /// Like [`read`](Self::read), but the guard owns the pin. It can be kept in a struct, or sent
    /// to another thread.
    ///
    /// This blocks while the page has a writer. In a task, use
    /// [`read_async`](Self::read_async) and [`into_owned`](SendReadGuard::into_owned).
    ///
    /// ```
    /// struct Cursor {
    ///     leaf: bufpool::OwnedReadGuard,
    ///     slot: usize,
    /// }
    ///
    /// # let directory = tempfile::tempdir()?;
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # file.allocate()?[3] = 7;
    /// let cursor = Cursor { leaf: file.pin(0)?.into_read()?, slot: 3 };
    /// assert_eq!(std::thread::spawn(move || cursor.leaf[cursor.slot]).join().unwrap(), 7);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// The same as for `read`. The pin is then dropped.
    pub fn into_read(self) -> Result<OwnedReadGuard> {
        let latch = self.read()?.detach();
        Ok(SendReadGuard::new(latch, Owner::Pin(self)))
    }

    /// Like [`write`](Self::write), but the guard owns the pin, as with
    /// [`into_read`](Self::into_read). A no-steal pin lasts until the guard is dropped.
    ///
    /// # Errors
    /// The same as for `write`. The pin is then dropped.
    pub fn into_write(self) -> Result<OwnedWriteGuard> {
        let latch = self.write()?.detach();
        Ok(SendWriteGuard::new(latch, Owner::Pin(self)))
    }

    /// Like [`read`](Self::read), for a task. See [`PoolFile::read_async`].
    ///
    /// # Errors
    /// If the page is poisoned.
    pub async fn read_async(&self) -> Result<SendReadGuard<'_>> {
        let request = Request::plain(self.file.attachment(), self.number());
        let engine = self.file.shared_engine();
        let latch = engine.latch_pinned_async(request, self.frame(), TaskWaiter::to_read).await?;
        Ok(SendReadGuard::of_task(&self.file, latch))
    }

    /// Like [`write`](Self::write), for a task. See [`PoolFile::write_async`].
    ///
    /// # Errors
    /// If the page is poisoned, or the file is read-only.
    pub async fn write_async(&self) -> Result<SendWriteGuard<'_>> {
        let (engine, file) = (self.file.shared_engine(), self.file.attachment());
        file.require_writable()?;
        let request = Request { is_write: true, ..Request::plain(file, self.number()) };
        let latch = engine.latch_pinned_async(request, self.frame(), TaskWaiter::to_write).await?;
        Ok(SendWriteGuard::of_task(&self.file, latch))
    }

    /// Like [`PoolFile::write_for_cleanup`], but waits only until this is the page's only pin.
    ///
    /// # Errors
    /// The same as for [`write`](Self::write). It also fails after the pool's
    /// [timeout](crate::PoolBuilder::wait_timeout).
    pub fn write_for_cleanup(&self) -> Result<WriteGuard<'_>> {
        self.latch(
            WriteConditions { max_pins: 1, ..WriteConditions::PLAIN },
            self.file.engine().wait_with_timeout(),
        )
    }

    fn latch(&self, conditions: WriteConditions, wait_mode: WaitMode) -> Result<WriteGuard<'_>> {
        let latch = self.exclusive(conditions, wait_mode)?;
        self.file.engine().ensure_modifiable(self.frame())?;
        Ok(WriteGuard::new(&self.file, latch))
    }

    fn exclusive(&self, conditions: WriteConditions, wait_mode: WaitMode) -> Result<Exclusive<'_>> {
        let (file, page) = (self.file.attachment(), self.frame().page());
        file.require_same_process().and(file.require_writable())?;
        match Exclusive::acquire(self.frame(), page, Access::Silent, conditions, wait_mode) {
            Ok((latch, _)) => Ok(latch),
            Err(conflict) => Err(latch_error(file, page.number, conflict)),
        }
    }
}

impl Drop for PagePin {
    fn drop(&mut self) {
        let (frame, file) = (self.frame(), self.file.attachment());
        let pinned = Pinned::adopt(frame);
        if self.poisons && panicking() {
            frame.poison();
        }
        if self.is_no_steal && frame.lsns().remove_no_steal_pin() && file.writes_through {
            if self.is_of_task || is_waking() {
                self.file.shared_engine().write_through_later(file, frame);
            } else {
                self.file.engine().write_through(file, frame, None);
            }
        }
        drop(pinned);
    }
}

impl fmt::Debug for PagePin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PagePin").field("file", &self.file).field("number", &self.number()).finish()
    }
}
