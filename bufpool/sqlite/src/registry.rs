//! The databases that are open through one VFS, in one process.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use bufpool::os::{Mutex, PerProcess, Process};
use bufpool::{BufferPool, PoolBuilder, RawFileOptions};

use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::file_lock::{FileId, FileLock};

/// The registries of one VFS, one for each process that uses it. A child of `fork` builds its own
/// (rule 12).
pub(crate) struct Registries {
    first: Registry,
    settings: PoolBuilder,
    forked: PerProcess<Mutex<Option<&'static Registry>>>,
}

impl Registries {
    pub(crate) fn new(pool: &BufferPool, options: RawFileOptions) -> Self {
        let first = Registry::new(pool.clone(), options);
        Self { first, settings: pool.settings().clone(), forked: PerProcess::new() }
    }

    /// Whether the VFS was registered by an ancestor of this process.
    pub(crate) fn is_inherited(&self) -> bool {
        !self.first.process.is_current()
    }

    /// Returns the registry of this process. If its pool can't be built, the next call tries again.
    pub(crate) fn current(&'static self) -> Result<&'static Registry> {
        if !self.is_inherited() {
            return Ok(&self.first);
        }
        let mut forked = self.forked.get_or_init(Mutex::default).lock();
        if let Some(registry) = *forked {
            return Ok(registry);
        }
        let registry = Registry::new(self.settings.build()?, self.first.options.clone());
        Ok(forked.insert(Box::leak(Box::new(registry))))
    }
}

pub(crate) struct Registry {
    pub(crate) process: Process,
    pool: BufferPool,
    options: RawFileOptions,
    /// The `Arc`s are cloned and dropped only under this lock, so their reference counts are exact.
    open: Mutex<HashMap<FileId, Arc<Database>>>,
}

impl Registry {
    fn new(pool: BufferPool, options: RawFileOptions) -> Self {
        Self { process: Process::current(), pool, options, open: Mutex::default() }
    }

    pub(crate) fn acquire(&self, path: &Path, may_create: bool) -> Result<Arc<Database>> {
        let mut open = self.open.lock();
        if let Some(database) = FileId::at(path).and_then(|id| open.get(&id)) {
            return Ok(Arc::clone(database));
        }
        let file_lock =
            FileLock::open(path, may_create).map_err(|cause| VfsError::io(path, cause))?;
        let database = open.entry(file_lock.id()).or_insert_with(|| {
            Arc::new(Database::new(path, file_lock, self.pool.clone(), self.options.clone()))
        });
        Ok(Arc::clone(database))
    }

    /// Releases a connection's reference. The last connection closes the file while it holds the
    /// registry's lock, so that the next open does not find the file busy.
    pub(crate) fn release(&self, database: Arc<Database>) -> Result<()> {
        let mut open = self.open.lock();
        if Arc::strong_count(&database) == 2 {
            open.remove(&database.id);
        }
        Arc::into_inner(database).map_or(Ok(()), |database| database.cache.close())
    }
}
