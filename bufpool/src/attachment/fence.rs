//! The fence, which keeps pages from being loaded while they are being removed.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::Attachment;
use crate::Result;
use crate::sys::sync::{AtomicU64, Condvar, Mutex, MutexGuard};

/// A range of one file's pages.
///
/// A miss checks it under the directory's locks, and a removal takes those locks to list the pages
/// after it has set the fence. Either the miss sees the fence, or the removal sees the page. A miss
/// that reads the two bounds while they change is one that the removal will see.
#[derive(Default)]
pub(crate) struct Fence {
    start: AtomicU64,
    end: AtomicU64,
    /// Serialises frees, truncations, discards and closes. Its holder waits for a user's guard
    /// only with a timeout.
    removal: Mutex<()>,
    moving: Mutex<()>,
    moved: Condvar,
}

impl Fence {
    #[inline]
    pub(crate) fn contains(&self, number: u64) -> bool {
        number < self.end.load(Relaxed) && number >= self.start.load(Relaxed)
    }

    fn set(&self, pages: Range<u64>) {
        let _moving = self.moving.lock();
        self.start.store(pages.start, Relaxed);
        self.end.store(pages.end, Relaxed);
        self.moved.notify_all();
    }
}

/// Lifts the fence when it is dropped, unless the file has been closed.
pub(crate) struct Fenced<'a> {
    file: &'a Attachment,
    _removal: MutexGuard<'a, ()>,
}

impl Drop for Fenced<'_> {
    fn drop(&mut self) {
        self.file.fence.set(if self.file.require_open().is_ok() { 0..0 } else { 0..u64::MAX });
    }
}

impl Attachment {
    /// Waits for any other removal from this file, and then fences `pages`.
    pub(crate) fn fence_off(&self, pages: Range<u64>) -> Result<Fenced<'_>> {
        self.require_same_process()?;
        let removal = self.fence.removal.lock();
        self.require_open()?;
        self.fence.set(pages);
        Ok(Fenced { file: self, _removal: removal })
    }

    /// Fails if the file is closed.
    pub(crate) fn wait_while_fenced(&self, number: u64) -> Result<()> {
        let mut moving = self.fence.moving.lock();
        while self.fence.contains(number) {
            self.require_open()?;
            moving = self.fence.moved.wait(moving, None);
        }
        Ok(())
    }
}
