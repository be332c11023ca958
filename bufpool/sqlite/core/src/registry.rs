//! The databases that are open through one VFS, in one process.

use std::collections::HashMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::os::{Mutex, PerProcess, Process};
use bufpool::{BufferPool, RawFileOptions};

use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::file_lock::{FileId, FileLock};

/// Supplies the pool of a VFS.
pub trait PoolSource: Send + Sync + 'static {
    /// Returns the pool of the calling process, and the options for a database file. It is called
    /// at the first open of each database, under the lock that
    /// [`Vfs::while_closed`](crate::Vfs::while_closed) takes.
    ///
    /// # Errors
    /// If the pool can't be built. The open then fails.
    fn pool(&self) -> bufpool::Result<(BufferPool, RawFileOptions)>;
}

/// The registries of one VFS, one for each process that uses it (rule 12).
pub(crate) struct Registries {
    source: Box<dyn PoolSource>,
    first_process: Process,
    current: PerProcess<Registry>,
}

impl Registries {
    pub(crate) fn new(source: impl PoolSource) -> Self {
        let (source, first_process) = (Box::new(source), Process::current());
        Self { source, first_process, current: PerProcess::new() }
    }

    /// Whether the VFS was registered by an ancestor of this process.
    pub(crate) fn is_inherited(&self) -> bool {
        !self.first_process.is_current()
    }

    pub(crate) fn current(&'static self) -> &'static Registry {
        self.current.get_or_init(|| Registry {
            process: Process::current(),
            source: &*self.source,
            open: Mutex::default(),
        })
    }
}

pub(crate) struct Registry {
    pub(crate) process: Process,
    source: &'static dyn PoolSource,
    /// The `Arc`s are cloned and dropped only under this lock, so their reference counts are exact.
    open: Mutex<HashMap<FileId, Arc<Database>>>,
}

impl Registry {
    pub(crate) fn while_closed<T>(
        &self,
        change: impl FnOnce() -> T,
    ) -> std::result::Result<T, PathBuf> {
        let open = self.open.lock();
        open.values().next().map_or_else(|| Ok(change()), |it| Err(it.cache.path.clone()))
    }

    pub(crate) fn files(&self) -> Vec<(u32, PathBuf)> {
        let open = self.open.lock();
        open.values().filter_map(|it| Some((it.cache.file_id()?, it.cache.path.clone()))).collect()
    }

    pub(crate) fn acquire(&self, path: &Path, may_create: bool) -> Result<Arc<Database>> {
        let mut open = self.open.lock();
        if let Some(database) = FileId::at(path).and_then(|id| open.get(&id)) {
            return Ok(Arc::clone(database));
        }
        let (pool, options) = self.source.pool()?;
        let options = options.page_size(pool.page_size());
        let file_lock =
            FileLock::open(path, may_create).map_err(|cause| VfsError::io(path, cause))?;
        let database = open
            .entry(file_lock.id())
            .or_insert_with(|| Arc::new(Database::new(path, file_lock, pool, options)));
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
