//! The owned hold on a page.

use std::fmt;
use std::sync::atomic::Ordering::Relaxed;

use crate::frame::{Access, Exclusive, Frame, Patience, Pinned, WriteTerms};
use crate::policy::FrameId;
use crate::{PoolFile, ReadGuard, Result, WriteGuard};

/// Keeps a page in the pool, without latching it: what a cursor or a task keeps between visits.
///
/// It is `Send` and `'static`, and keeps its file open. Others can still change the page, and the pool
/// can still write it back. Guards taken through a pin need no lookup, and don't count as requests.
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
/// It gives no bytes without a guard:
///
/// ```compile_fail,E0608
/// fn peek(pin: bufpool::PagePin) -> u8 {
///     pin[0]
/// }
/// ```
///
/// And such a guard can't outlive it:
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
    holds_back: bool,
}

impl PagePin {
    pub(crate) fn new(file: &PoolFile, pinned: Pinned<'_>) -> Self {
        Self { file: file.clone(), frame: pinned.detach(), holds_back: false }
    }

    pub(crate) fn of_latched(file: &PoolFile, frame: Frame<'_>) -> Result<Self> {
        match Pinned::of_latched(frame) {
            Ok(pinned) => Ok(Self::new(file, pinned)),
            Err(obstacle) => Err(file.attachment().obstructed(frame.page().number, obstacle)),
        }
    }

    /// The caller holds the page's exclusive latch, so no write can begin meanwhile.
    pub(crate) fn holding_back(mut self) -> Self {
        self.file.engine().frames().ledger(self.frame).holds.fetch_add(1, Relaxed);
        self.holds_back = true;
        self
    }

    /// The page's number.
    pub fn number(&self) -> u64 {
        self.file.engine().frames().header(self.frame).page().number
    }

    /// The page's file.
    pub fn file(&self) -> &PoolFile {
        &self.file
    }

    /// Latches the page for reading.
    ///
    /// # Errors
    /// If the page is poisoned, or this thread holds its write guard.
    #[inline]
    pub fn read(&self) -> Result<ReadGuard<'_>> {
        self.file.read_pinned(self.frame)
    }

    /// Latches the page for writing.
    ///
    /// # Errors
    /// If the page is poisoned, this thread holds a guard on it, or the file is read-only.
    pub fn write(&self) -> Result<WriteGuard<'_>> {
        self.latch(WriteTerms::PLAIN, Patience::Unlimited)
    }

    /// As [`PoolFile::write_for_cleanup`]: waits until this is the page's only pin.
    ///
    /// # Errors
    /// As for [`write`](Self::write), and after the pool's [timeout](crate::PoolBuilder::wait_timeout).
    pub fn write_for_cleanup(&self) -> Result<WriteGuard<'_>> {
        self.latch(
            WriteTerms { max_pins: 1, ..WriteTerms::PLAIN },
            self.file.engine().limited_patience(),
        )
    }

    fn latch(&self, terms: WriteTerms, patience: Patience) -> Result<WriteGuard<'_>> {
        let (frames, file, number) =
            (self.file.engine().frames(), self.file.attachment(), self.number());
        file.require_writable()?;
        match Exclusive::acquire(
            frames.at(self.frame),
            file.page(number),
            Access::Silent,
            terms,
            patience,
        ) {
            Ok((latch, _)) => Ok(WriteGuard::new(&self.file, latch)),
            Err(obstacle) => Err(file.obstructed(number, obstacle)),
        }
    }
}

impl Drop for PagePin {
    fn drop(&mut self) {
        let (engine, file) = (self.file.engine(), self.file.attachment());
        let pinned = Pinned::adopt(engine.frames().at(self.frame));
        if self.holds_back
            && engine.frames().ledger(self.frame).holds.fetch_sub(1, Relaxed) == 1
            && file.writes_through
        {
            engine.write_through(file, (self.number(), self.frame));
        }
        drop(pinned);
    }
}

impl fmt::Debug for PagePin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PagePin").field("file", &self.file).field("number", &self.number()).finish()
    }
}
