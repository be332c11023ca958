//! The state that all the connections to one database file share.

use std::path::Path;

use bufpool::os::Mutex;
use bufpool::{BufferPool, RawFileOptions};

use crate::cache::Cache;
use crate::connection_locks::ConnectionLocks;
use crate::file_lock::{FileId, FileLock};
use crate::wal_index::WalIndex;

pub(crate) struct Database {
    pub(crate) id: FileId,
    pub(crate) is_writable: bool,
    pub(crate) frame_size: usize,
    /// This lock is never taken while one of the cache's locks is held.
    pub(crate) locks: Mutex<ConnectionLocks>,
    pub(crate) wal_index: Mutex<WalIndex>,
    pub(crate) cache: Cache,
}

impl Database {
    pub(crate) fn new(
        path: &Path,
        file_lock: FileLock,
        pool: BufferPool,
        options: RawFileOptions,
    ) -> Self {
        Self {
            id: file_lock.id(),
            is_writable: file_lock.is_writable(),
            frame_size: pool.page_size(),
            locks: Mutex::default(),
            wal_index: Mutex::default(),
            cache: Cache::new(path, file_lock, pool, options),
        }
    }
}
