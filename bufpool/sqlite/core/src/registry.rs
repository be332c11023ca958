//! The databases that one process has open through one VFS, and the pages of those it has closed.

use std::collections::hash_map::Entry;
use std::collections::{HashMap, VecDeque};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::os::{Mutex, PerProcess, Process};
use bufpool::{BufferPool, RawFileOptions};

use crate::cache::{Cache, KeptPages, Locking};
use crate::database::Database;
use crate::error::{Result, VfsError};
use crate::file_lock::FileLock;
use crate::id::{ConnectionId, FileId};

/// The pages of at most this many closed databases stay in the pool.
const CLOSED_MAX: usize = 1024;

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
            databases: Mutex::default(),
        })
    }
}

pub(crate) struct Registry {
    pub(crate) process: Process,
    source: &'static dyn PoolSource,
    databases: Mutex<Databases>,
}

#[derive(Default)]
struct Databases {
    open: HashMap<FileId, OpenDatabase>,
    by_connection: HashMap<ConnectionId, Arc<Database>>,
    /// The most recently closed one is last.
    closed: VecDeque<(FileId, KeptPages)>,
}

struct OpenDatabase {
    database: Arc<Database>,
    connections: usize,
    /// How many of those need the file lock.
    locking_connections: usize,
}

impl Registry {
    pub(crate) fn acquire(
        &self,
        connection: ConnectionId,
        locking: Locking,
        path: &Path,
        may_create: bool,
    ) -> Result<Arc<Database>> {
        let Databases { open, by_connection, closed } = &mut *self.databases.lock();
        let existing = fs::metadata(path).ok();
        let shared = match existing.as_ref().and_then(|it| open.get_mut(&FileId::of(it))) {
            Some(shared) => shared,
            None => {
                let pool = self.source.pool()?;
                let file_lock = FileLock::open(path, existing.as_ref(), may_create)
                    .map_err(|cause| VfsError::io(path, cause))?;
                let id = file_lock.id();
                open.entry(id).or_insert_with(|| {
                    let index = closed.iter().rposition(|(closed, _)| *closed == id);
                    let kept = index.and_then(|index| closed.remove(index)).map(|(_, kept)| kept);
                    let database = Arc::new(Database::new(Cache::new(path, file_lock, pool, kept)));
                    OpenDatabase { database, connections: 0, locking_connections: 0 }
                })
            }
        };
        shared.connections += 1;
        shared.locking_connections += usize::from(locking == Locking::Needed);
        by_connection.insert(connection, Arc::clone(&shared.database));
        Ok(Arc::clone(&shared.database))
    }

    pub(crate) fn database_of(&self, connection: ConnectionId) -> Option<Arc<Database>> {
        self.databases.lock().by_connection.get(&connection).cloned()
    }

    /// Releases a connection's reference. The last connection closes the file while it holds the
    /// registry's lock, so that the next open does not find the file busy.
    pub(crate) fn release(
        &self,
        connection: ConnectionId,
        locking: Locking,
        database: Arc<Database>,
    ) -> Result<()> {
        let Databases { open, by_connection, closed } = &mut *self.databases.lock();
        by_connection.remove(&connection);
        let id = database.id();
        drop(database);
        let Entry::Occupied(mut shared) = open.entry(id) else { unreachable!("it was acquired") };
        let OpenDatabase { database, connections, locking_connections } = shared.get_mut();
        *connections -= 1;
        *locking_connections -= usize::from(locking == Locking::Needed);
        if *connections > 0 {
            if *locking_connections == 0 {
                database.cache.unlock();
            }
        } else if let Some(kept) = shared.remove().database.cache.close()? {
            closed.push_back((id, kept));
            closed.drain(..closed.len().saturating_sub(CLOSED_MAX));
        }
        Ok(())
    }

    pub(crate) fn while_closed<T>(
        &self,
        change: impl FnOnce() -> T,
    ) -> std::result::Result<T, PathBuf> {
        let mut databases = self.databases.lock();
        if let Some(OpenDatabase { database, .. }) = databases.open.values().next() {
            return Err(database.cache.path.clone());
        }
        databases.closed.clear();
        Ok(change())
    }

    pub(crate) fn files(&self) -> Vec<(u32, PathBuf)> {
        let databases = self.databases.lock();
        let open = databases.open.values().flat_map(|open| open.database.pool_files());
        let closed = databases.closed.iter().map(|(_, kept)| kept.pages().clone());
        open.chain(closed).map(|file| (file.id(), file.path().to_owned())).collect()
    }
}
