//! The guards that are bound to no thread: those of tasks, and those that own their pin.

use std::fmt;
use std::mem::ManuallyDrop;
use std::ops::{Deref, DerefMut};

use crate::frame::{DetachedExclusive, DetachedShared, Exclusive, Frame, FrameArray, Shared};
use crate::id::FrameId;
use crate::sys::wake::is_waking;
use crate::{PagePin, PoolFile, ReadGuard, Result, WriteGuard};

/// What keeps a guard's file open.
pub(crate) enum Owner<'a> {
    /// A task has borrowed the file. Having the frames at hand saves a hit two indirections.
    Task(&'a PoolFile, &'a FrameArray),
    Pin(PagePin),
}

impl<'a> Owner<'a> {
    #[inline(always)]
    fn task(file: &'a PoolFile) -> Self {
        Self::Task(file, file.engine().frames())
    }

    #[inline(always)]
    fn file(&self) -> &PoolFile {
        match self {
            Self::Task(file, _) => file,
            Self::Pin(pin) => pin.file(),
        }
    }

    #[inline(always)]
    fn frames(&self) -> &FrameArray {
        match self {
            Self::Task(_, frames) => frames,
            Self::Pin(pin) => pin.file().engine().frames(),
        }
    }

    fn is_task(&self) -> bool {
        !matches!(self, Self::Pin(pin) if !pin.is_of_task)
    }

    fn pin(&self, frame: FrameId) -> Result<PagePin> {
        let pin = PagePin::of_latched(self.file(), self.frames().at(frame))?;
        Ok(if self.is_task() { pin.for_task() } else { pin })
    }

    /// Whether giving up a write guard must not block, although the file has write-through.
    fn defers_write(&self) -> bool {
        self.file().attachment().writes_through && (self.is_task() || is_waking())
    }

    fn resume(&self, latch: DetachedExclusive) -> WriteGuard<'_> {
        WriteGuard::resume(self.file(), latch.attach(self.frames()))
    }

    fn downgrade(&self, latch: DetachedExclusive) -> DetachedShared {
        if !self.defers_write() {
            return self.resume(latch).downgrade().detach();
        }
        let (file, latch) = (self.file(), latch.attach(self.frames()).downgrade());
        file.shared_engine().write_through_later(file.attachment(), latch.frame());
        latch.detach()
    }
}

/// A latch and its owner. Each is `None` only while a guard is being converted or dropped.
///
/// A hit must not copy this, because reading its small fields back as whole words stalls the
/// processor. So a task's guard is released in place.
struct Held<'a, L> {
    latch: Option<L>,
    /// `ManuallyDrop` keeps a pin's destructor out of the guard's.
    owner: ManuallyDrop<Option<Owner<'a>>>,
}

impl<'a, L> Held<'a, L> {
    #[inline(always)]
    fn new(latch: L, owner: Owner<'a>) -> Self {
        Self { latch: Some(latch), owner: ManuallyDrop::new(Some(owner)) }
    }

    #[inline(always)]
    fn get(&self) -> (&L, &Owner<'a>) {
        self.latch.as_ref().zip(self.owner.as_ref()).expect(LATCHED)
    }

    #[inline(always)]
    fn get_mut(&mut self) -> (&mut L, &Owner<'a>) {
        self.latch.as_mut().zip(self.owner.as_ref()).expect(LATCHED)
    }

    fn take(&mut self) -> Option<(L, Owner<'a>)> {
        self.latch.take().zip(self.owner.take())
    }

    /// Makes a pin on `frame` the owner, unless the owner is a pin already.
    fn take_owned(&mut self, frame: FrameId) -> Result<Held<'static, L>> {
        let pin = match self.owner.take().expect(LATCHED) {
            Owner::Pin(pin) => pin,
            task => self.owner.insert(task).pin(frame)?,
        };
        Ok(Held::new(self.latch.take().expect(LATCHED), Owner::Pin(pin)))
    }
}

const LATCHED: &str = "the latch stays as long as the guard";

/// A [`ReadGuard`] that is `Send`, so that a task can hold it across an `await`. It comes from
/// [`PoolFile::read_async`], which borrows the file, or from [`PagePin::into_read`], which does
/// not.
///
/// The pool can't know who holds such a guard. A request that conflicts with the caller's own one
/// therefore waits for it, where a `ReadGuard` would give
/// [`WouldDeadlock`](crate::ErrorKind::WouldDeadlock).
///
/// The bytes can't be used after the guard is dropped:
///
/// ```compile_fail,E0515
/// async fn bytes(file: &bufpool::PoolFile) -> &[u8] {
///     let page = file.read_async(0).await.unwrap();
///     &page[..]
/// }
/// ```
#[must_use = "the page is released at once if the guard is not kept"]
pub struct SendReadGuard<'a>(Held<'a, DetachedShared>);

/// A read guard that is `Send` and `'static`, and keeps its file open. See [`PagePin::into_read`].
pub type OwnedReadGuard = SendReadGuard<'static>;

impl<'a> SendReadGuard<'a> {
    #[inline(always)]
    pub(crate) fn new(latch: DetachedShared, owner: Owner<'a>) -> Self {
        Self(Held::new(latch, owner))
    }

    #[inline(always)]
    pub(crate) fn of_task(file: &'a PoolFile, latch: Shared<'_>) -> Self {
        Self::new(latch.detach(), Owner::task(file))
    }

    #[inline]
    fn frame(&self) -> Frame<'_> {
        let (latch, owner) = self.0.get();
        latch.frame(owner.frames())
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

    /// Like [`ReadGuard::pin`].
    ///
    /// # Errors
    /// The same as for that method.
    pub fn pin(&self) -> Result<PagePin> {
        self.0.get().1.pin(self.frame().id())
    }

    /// Ends the borrow of the file, by pinning the page. It never waits.
    ///
    /// # Errors
    /// The same as for [`pin`](Self::pin).
    pub fn into_owned(mut self) -> Result<OwnedReadGuard> {
        let frame = self.frame().id();
        self.0.take_owned(frame).map(SendReadGuard)
    }

    /// Like [`ReadGuard::try_upgrade`].
    ///
    /// # Errors
    /// The same as for that method.
    pub fn try_upgrade(mut self) -> Result<SendWriteGuard<'a>, Self> {
        let (latch, owner) = self.0.take().expect(LATCHED);
        let upgraded = ReadGuard::new(owner.file(), latch.attach(owner.frames())).try_upgrade();
        match upgraded.map(WriteGuard::detach).map_err(ReadGuard::detach) {
            Ok(latch) => Ok(SendWriteGuard::new(latch, owner)),
            Err(latch) => Err(Self::new(latch, owner)),
        }
    }
}

impl Drop for SendReadGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(Owner::Task(_, frames)) = *self.0.owner
            && let Some(latch) = self.0.latch.take()
        {
            latch.release(frames);
        } else {
            self.0.release();
        }
    }
}

impl Held<'_, DetachedShared> {
    #[inline(never)]
    fn release(&mut self) {
        if let Some((latch, owner)) = self.take() {
            latch.release(owner.frames());
        }
    }
}

impl Deref for SendReadGuard<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        let (latch, owner) = self.0.get();
        &latch.bytes(owner.frames())[..owner.file().payload_size()]
    }
}

/// A [`WriteGuard`] that is `Send`, so that a task can hold it across an `await`. It comes from
/// [`PoolFile::write_async`], which borrows the file, or from [`PagePin::into_write`], which does
/// not. As with a [`SendReadGuard`], a request that conflicts with the caller's own guard waits.
///
/// A panic that drops the guard poisons the page. Cancelling a task is no panic, but an early
/// return: the page keeps the changes that were made so far. So leave it consistent at each
/// `await`.
#[must_use = "the page is released at once if the guard is not kept"]
pub struct SendWriteGuard<'a>(Held<'a, DetachedExclusive>);

/// A write guard that is `Send` and `'static`, and keeps its file open. See
/// [`PagePin::into_write`].
pub type OwnedWriteGuard = SendWriteGuard<'static>;

impl<'a> SendWriteGuard<'a> {
    #[inline(always)]
    pub(crate) fn new(latch: DetachedExclusive, owner: Owner<'a>) -> Self {
        Self(Held::new(latch, owner))
    }

    #[inline(always)]
    pub(crate) fn of_task(file: &'a PoolFile, latch: Exclusive<'a>) -> Self {
        Self::new(WriteGuard::new(file, latch).detach(), Owner::task(file))
    }

    #[inline]
    fn frame(&self) -> Frame<'_> {
        let (latch, owner) = self.0.get();
        latch.frame(owner.frames())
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

    /// Like [`WriteGuard::set_lsn`].
    pub fn set_lsn(&mut self, lsn: u64) {
        let (latch, owner) = self.0.take().expect(LATCHED);
        let mut guard = owner.resume(latch);
        guard.set_lsn(lsn);
        self.0 = Held::new(guard.detach(), owner);
    }

    /// Like [`WriteGuard::pin`].
    ///
    /// # Errors
    /// The same as for that method.
    pub fn pin(&self) -> Result<PagePin> {
        self.0.get().1.pin(self.frame().id())
    }

    /// Like [`WriteGuard::hold_back`]. Cancelling a task drops its pins, and so commits their
    /// pages' changes.
    ///
    /// # Errors
    /// The same as for that method.
    pub fn hold_back(&mut self) -> Result<PagePin> {
        self.pin().map(|pin| pin.into_no_steal(!std::thread::panicking()))
    }

    /// Ends the borrow of the file, by pinning the page. It never waits.
    ///
    /// # Errors
    /// The same as for [`pin`](Self::pin).
    pub fn into_owned(mut self) -> Result<OwnedWriteGuard> {
        let frame = self.frame().id();
        self.0.take_owned(frame).map(SendWriteGuard)
    }

    /// Downgrades to a read guard. No other writer can come in between.
    pub fn downgrade(mut self) -> SendReadGuard<'a> {
        let (latch, owner) = self.0.take().expect(LATCHED);
        SendReadGuard::new(owner.downgrade(latch), owner)
    }
}

impl Drop for SendWriteGuard<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        if let Some(Owner::Task(file, frames)) = *self.0.owner
            && !file.attachment().writes_through
            && let Some(latch) = self.0.latch.take()
        {
            latch.release(frames);
        } else {
            self.0.release();
        }
    }
}

impl Held<'_, DetachedExclusive> {
    #[inline(never)]
    fn release(&mut self) {
        let Some((latch, owner)) = self.take() else { return };
        if owner.defers_write() {
            owner.downgrade(latch).release(owner.frames());
        } else {
            drop(owner.resume(latch));
        }
    }
}

impl Deref for SendWriteGuard<'_> {
    type Target = [u8];

    #[inline(always)]
    fn deref(&self) -> &[u8] {
        let (latch, owner) = self.0.get();
        &latch.bytes(owner.frames())[..owner.file().payload_size()]
    }
}

impl DerefMut for SendWriteGuard<'_> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [u8] {
        let (latch, owner) = self.0.get_mut();
        &mut latch.bytes_mut(owner.frames())[..owner.file().payload_size()]
    }
}

impl AsRef<[u8]> for SendReadGuard<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsRef<[u8]> for SendWriteGuard<'_> {
    #[inline]
    fn as_ref(&self) -> &[u8] {
        self
    }
}

impl AsMut<[u8]> for SendWriteGuard<'_> {
    #[inline]
    fn as_mut(&mut self) -> &mut [u8] {
        self
    }
}

impl fmt::Debug for SendReadGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendReadGuard").field("number", &self.number()).finish_non_exhaustive()
    }
}

impl fmt::Debug for SendWriteGuard<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("SendWriteGuard").field("number", &self.number()).finish_non_exhaustive()
    }
}
