//! What all the connections to one file share.

use std::path::Path;

use bufpool::os::Mutex;
use bufpool::{BufferPool, RawFileOptions};

use crate::cache::Cache;
use crate::lockout::{FileId, Lockout};
use crate::locks::Locks;
use crate::wal_index::WalIndex;

pub(crate) struct Database {
    pub(crate) id: FileId,
    pub(crate) is_writable: bool,
    pub(crate) frame_size: usize,
    /// Never taken with a lock of the cache's held.
    pub(crate) locks: Mutex<Locks>,
    pub(crate) wal_index: Mutex<WalIndex>,
    pub(crate) cache: Cache,
}

impl Database {
    pub(crate) fn new(
        path: &Path,
        lockout: Lockout,
        pool: BufferPool,
        options: RawFileOptions,
    ) -> Self {
        Self {
            id: lockout.id(),
            is_writable: lockout.is_writable(),
            frame_size: pool.page_size(),
            locks: Mutex::default(),
            wal_index: Mutex::default(),
            cache: Cache::new(path, lockout, pool, options),
        }
    }
}
