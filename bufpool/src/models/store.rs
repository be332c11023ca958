//! A store that loom does not see, so that it orders nothing for the pool.

use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use loom::sync::atomic::AtomicU8;

use super::{PAGE_SIZE, pause};
use crate::{PageRead, PageStore, PageWrite, PendingRead, StoreError, StoreErrorKind};

pub(super) struct Store(Mutex<Contents>, AtomicU8);

#[derive(Default)]
pub(super) struct Contents {
    /// Each page's version, or `None` if it is free.
    pub(super) written: Vec<Option<u8>>,
    pub(super) synced: Vec<Option<u8>>,
    pub(super) reads: usize,
    pub(super) reads_to_fail: usize,
    pub(super) syncs_to_fail: usize,
    /// Whether the next read for a task is left to the model.
    pub(super) keeps_reads: bool,
    /// Whether other reads for tasks are completed at once, rather than declined.
    pub(super) completes_reads: bool,
    pub(super) kept_read: Option<Box<dyn PendingRead>>,
}

impl Store {
    pub(super) fn new(pages: usize) -> Self {
        let written = vec![Some(0); pages];
        let contents = Contents { synced: written.clone(), written, ..Contents::default() };
        Self(Mutex::new(contents), AtomicU8::new(0))
    }

    /// Conflicts with a sync, and orders nothing, so that loom tries what follows during one.
    pub(super) fn meet_sync(&self) {
        self.1.fetch_add(1, Relaxed);
    }

    pub(super) fn contents(&self) -> std::sync::MutexGuard<'_, Contents> {
        self.0.lock().unwrap()
    }
}

/// Ends a read of a page that has never been changed.
pub(super) fn complete(mut read: Box<dyn PendingRead>) {
    let number = read.number() as u8;
    read.bytes()[..3].copy_from_slice(&[number, 0, 0]);
    read.complete(Ok(0));
}

fn fail_if(count: &mut usize) -> Result<(), StoreError> {
    let Some(left) = count.checked_sub(1) else { return Ok(()) };
    *count = left;
    Err(StoreError::new(StoreErrorKind::Io, "as planned"))
}

impl PageStore for Store {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        self.contents().written.len() as u64
    }

    fn is_allocated(&self, page: u64) -> bool {
        matches!(self.contents().written.get(page as usize), Some(Some(_)))
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        let mut contents = self.contents();
        contents.reads += 1;
        fail_if(&mut contents.reads_to_fail)?;
        for page in pages {
            let version = contents.written[page.number as usize];
            let version =
                version.ok_or_else(|| StoreError::new(StoreErrorKind::NotAllocated, "free"))?;
            page.bytes[..3].copy_from_slice(&[page.number as u8, version, version]);
        }
        Ok(())
    }

    fn start_read(&self, read: Box<dyn PendingRead>) {
        if std::mem::take(&mut self.contents().keeps_reads) {
            self.contents().kept_read = Some(read);
        } else if self.contents().completes_reads {
            complete(read);
        }
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        pause();
        for page in pages {
            assert_eq!(
                [page.bytes[0], page.bytes[2]],
                [page.number as u8, page.bytes[1]],
                "a torn copy"
            );
            let stored = &mut self.contents().written[page.number as usize];
            assert!(stored.is_some_and(|stored| stored <= page.bytes[1]), "a stale or freed page");
            *stored = Some(page.bytes[1]);
        }
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        self.meet_sync();
        let mut contents = self.contents();
        if let Err(error) = fail_if(&mut contents.syncs_to_fail) {
            contents.written = contents.synced.clone();
            return Err(error);
        }
        contents.synced = contents.written.clone();
        Ok(())
    }

    fn free(&self, page: u64) -> Result<(), StoreError> {
        self.contents().written[page as usize] = None;
        Ok(())
    }
}
