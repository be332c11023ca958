//! The state that all the connections to one database file share.

use std::path::Path;
use std::sync::{Arc, Weak};

use bufpool::PoolFile;
use bufpool::os::Mutex;

use crate::cache::Cache;
use crate::connection_locks::ConnectionLocks;
use crate::error::Result;
use crate::id::FileId;
use crate::log_file::LogFile;
use crate::wal::Wal;
use crate::wal_index::WalIndex;

pub(crate) struct Database {
    /// This lock is never taken while one of the cache's locks is held.
    pub(crate) locks: Mutex<ConnectionLocks>,
    pub(crate) wal_index: Mutex<WalIndex>,
    /// The connections that have the WAL open own it.
    wal: Mutex<Weak<Wal>>,
    pub(crate) cache: Cache,
}

impl Database {
    pub(crate) fn new(cache: Cache) -> Self {
        Self { locks: Mutex::default(), wal_index: Mutex::default(), wal: Mutex::default(), cache }
    }

    pub(crate) fn id(&self) -> FileId {
        self.cache.file_lock.id()
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.cache.file_lock.is_writable()
    }

    pub(crate) fn open_log_file(&self, path: &Path, may_create: bool) -> Result<LogFile> {
        LogFile::open(path, may_create, self.cache.file_lock.file())
    }

    pub(crate) fn wal(&self) -> Option<Arc<Wal>> {
        self.wal.lock().upgrade()
    }

    pub(crate) fn open_wal(&self, path: &Path, may_create: bool) -> Result<Arc<Wal>> {
        let mut shared = self.wal.lock();
        if let Some(wal) = shared.upgrade().filter(|wal| FileId::at(path) == Some(wal.file().id)) {
            return Ok(wal);
        }
        let wal = Arc::new(Wal::new(self.open_log_file(path, may_create)?, &self.cache.pool));
        *shared = Arc::downgrade(&wal);
        Ok(wal)
    }

    /// The files that the database has in the pool.
    pub(crate) fn pool_files(&self) -> impl Iterator<Item = PoolFile> {
        self.cache.pages().into_iter().chain(self.wal().and_then(|wal| wal.attached().cloned()))
    }
}
