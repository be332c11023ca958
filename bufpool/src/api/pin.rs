//! The owned pin on a page.

use std::fmt;
use std::thread::panicking;

use crate::engine::latch_error;
use crate::frame::{Access, Exclusive, Frame, Pinned, WaitMode, WriteConditions};
use crate::id::FrameId;
use crate::{PoolFile, ReadGuard, Result, WriteGuard};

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
}

impl PagePin {
    pub(crate) fn new(file: &PoolFile, pinned: Pinned<'_>) -> Self {
        Self { file: file.clone(), frame: pinned.detach(), is_no_steal: false, poisons: false }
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
            self.file.engine().write_through(file, frame, None);
        }
        drop(pinned);
    }
}

impl fmt::Debug for PagePin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PagePin").field("file", &self.file).field("number", &self.number()).finish()
    }
}
