//! A database's write-ahead log, with its pages cached in the pool.
//!
//! The records of the open transaction may be dirty, so spilling a page and reading it back costs
//! no system call. The write that completes a commit record flushes them all, and reports any
//! failure. A committed record is therefore always in the file, as it is with SQLite's own VFS.
//!
//! SQLite lets one connection write at a time, while others may read committed records and sync.

mod layout;
mod read;
mod store;
mod write;

use std::cell::Cell;
use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, OnceLock};

use bufpool::os::Mutex;
use bufpool::{BufferPool, PoolFile};

use self::store::WalStore;
use self::write::Writer;
use crate::error::Result;
use crate::id::ConnectionId;
use crate::log_file::LogFile;

pub(crate) struct Wal {
    store: Arc<WalStore>,
    pool: BufferPool,
    /// The store is attached only for its first record, since many connections never write.
    pages: OnceLock<PoolFile>,
    attaching: Mutex<()>,
    writer: Mutex<Writer>,
    /// How many syncs have failed, and the last one's error. It is held during a sync.
    failed_syncs: Mutex<(u64, Result<()>)>,
    /// The connection that is taking a checkpoint, or 0.
    checkpointer: AtomicUsize,
    /// The records before this one have been copied by that checkpoint, or are replaced by one that
    /// has.
    checkpointed: AtomicU64,
}

impl Wal {
    pub(crate) fn new(file: LogFile, pool: &BufferPool) -> Self {
        Self {
            store: Arc::new(WalStore::new(file, pool.page_size())),
            pool: pool.clone(),
            pages: OnceLock::new(),
            attaching: Mutex::default(),
            writer: Mutex::default(),
            failed_syncs: Mutex::new((0, Ok(()))),
            checkpointer: AtomicUsize::new(0),
            checkpointed: AtomicU64::new(0),
        }
    }

    /// The file has every committed record.
    pub(crate) fn file(&self) -> &LogFile {
        &self.store.file
    }

    pub(crate) fn failed_syncs(&self) -> u64 {
        self.failed_syncs.lock().0
    }

    /// The kernel reports a lost write once to each descriptor, and the connections share one. So
    /// this also fails if another's sync has failed beyond those that the caller has `seen`.
    pub(crate) fn sync(&self, seen: &Cell<u64>) -> Result<()> {
        let (count, last) = &mut *self.failed_syncs.lock();
        if let Err(error) = self.file().sync() {
            (*count, *last) = (*count + 1, Err(error));
        }
        if seen.replace(*count) == *count { Ok(()) } else { last.clone() }
    }

    pub(crate) fn attached(&self) -> Option<&PoolFile> {
        self.pages.get()
    }

    fn pages(&self) -> Result<&PoolFile> {
        if let Some(pages) = self.pages.get() {
            return Ok(pages);
        }
        let _attaching = self.attaching.lock();
        if let Some(pages) = self.pages.get() {
            return Ok(pages);
        }
        let pages = self.pool.attach(Arc::clone(&self.store))?;
        Ok(self.pages.get_or_init(|| pages))
    }

    /// A checkpoint reads each record for the last time, so it loads none into the pool.
    pub(crate) fn begin_checkpoint(&self, connection: ConnectionId) {
        self.checkpointed.store(0, Relaxed);
        self.checkpointer.store(connection.0, Relaxed);
    }

    /// Frees the frames of the records that are now in the database, or that later ones replace.
    pub(crate) fn end_checkpoint(&self) -> Result<()> {
        self.checkpointer.store(0, Relaxed);
        self.discard(0..self.checkpointed.load(Relaxed))
    }

    /// Drops `records` from memory, so that the file's version counts.
    fn discard(&self, records: Range<u64>) -> Result<()> {
        if let Some((pages, layout)) = self.attached().zip(self.store.layout()) {
            pages.discard_range(layout.pieces(records.clone()))?;
        }
        self.store.discard_headers(records);
        Ok(())
    }
}

impl Drop for Wal {
    /// Whatever is still dirty was not committed.
    fn drop(&mut self) {
        _ = self.attached().map(PoolFile::abandon);
    }
}
