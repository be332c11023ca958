//! A store that overrides `start_read`, and leaves it to the test when each read ends.

use std::sync::Arc;

use bufpool::{BufferPool, PageRead, PageStore, PageWrite, PendingRead, PoolFile, StoreError};
use parking_lot::Mutex;

use super::{PAGE_SIZE, Store, blow_up, eventually};

/// What the store does with a task's read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reply {
    /// It keeps the read until the test takes it.
    Later,
    InsideTheCall,
    FromCache,
    Decline,
    Panic,
}

pub(crate) struct Remote {
    pub(crate) store: Arc<Store>,
    pub(crate) reply: Mutex<Reply>,
    started: Mutex<Vec<Box<dyn PendingRead>>>,
}

impl Remote {
    pub(crate) fn new(store: Arc<Store>, reply: Reply) -> Arc<Self> {
        Arc::new(Self { store, reply: reply.into(), started: Mutex::default() })
    }

    pub(crate) fn attach(pool: &BufferPool, pages: u64, reply: Reply) -> (PoolFile, Arc<Self>) {
        let remote = Self::new(Store::new(pages, None), reply);
        (pool.attach(remote.clone()).unwrap(), remote)
    }

    /// Waits until exactly `count` reads are in flight, and hands them over.
    #[track_caller]
    pub(crate) fn take(&self, count: usize) -> Vec<Box<dyn PendingRead>> {
        eventually(|| self.started.lock().len() >= count);
        let reads = std::mem::take(&mut *self.started.lock());
        assert_eq!(reads.len(), count);
        reads
    }

    pub(crate) fn complete(&self, mut read: Box<dyn PendingRead>) {
        let mut pages = [PageRead::new(read.number(), read.bytes())];
        let lsn = self.store.read(&mut pages).map(|()| pages[0].lsn);
        read.complete(lsn);
    }

    /// Completes the reads in flight, and all later ones.
    pub(crate) fn resume(&self) {
        *self.reply.lock() = Reply::InsideTheCall;
        let reads = std::mem::take(&mut *self.started.lock());
        reads.into_iter().for_each(|read| self.complete(read));
    }
}

impl PageStore for Remote {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        self.store.page_count()
    }

    fn is_allocated(&self, page: u64) -> bool {
        self.store.is_allocated(page)
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        self.store.read(pages)
    }

    fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        let is_cached = *self.reply.lock() == Reply::FromCache;
        is_cached && self.store.read(pages).is_ok()
    }

    fn start_read(&self, read: Box<dyn PendingRead>) {
        let mut started = self.started.lock();
        let reply = *self.reply.lock();
        if reply == Reply::Later {
            return started.push(read);
        }
        drop(started);
        match reply {
            Reply::InsideTheCall => self.complete(read),
            Reply::Panic => blow_up(),
            _ => drop(read),
        }
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        self.store.write(pages)
    }

    fn sync(&self) -> Result<(), StoreError> {
        self.store.sync()
    }

    fn free(&self, page: u64) -> Result<(), StoreError> {
        self.store.free(page)
    }

    fn truncate(&self, page_count: u64) -> Result<(), StoreError> {
        self.store.truncate(page_count)
    }
}
