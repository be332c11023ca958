//! The databases that are open through one VFS.

use std::collections::HashMap;
use std::path::Path;
use std::sync::Arc;

use bufpool::{BufferPool, RawFileOptions};
use parking_lot::Mutex;

use crate::database::Database;
use crate::failure::{Failure, Result};
use crate::lockout::{FileId, Lockout};

pub(crate) struct Registry {
    pool: BufferPool,
    options: RawFileOptions,
    /// References are made and given up only under this lock, so their count is exact.
    open: Mutex<HashMap<FileId, Arc<Database>>>,
}

impl Registry {
    pub(crate) fn new(pool: BufferPool, options: RawFileOptions) -> Self {
        Self { pool, options, open: Mutex::default() }
    }

    pub(crate) fn acquire(&self, path: &Path, may_create: bool) -> Result<Arc<Database>> {
        let mut open = self.open.lock();
        if let Some(database) = FileId::at(path).and_then(|id| open.get(&id)) {
            return Ok(Arc::clone(database));
        }
        let lockout = Lockout::open(path, may_create).map_err(|cause| Failure::io(path, cause))?;
        let database = open.entry(lockout.id()).or_insert_with(|| {
            Arc::new(Database::new(path, lockout, self.pool.clone(), self.options.clone()))
        });
        Ok(Arc::clone(database))
    }

    /// The last connection closes the file, under the lock, so that the next does not find it busy.
    pub(crate) fn release(&self, database: Arc<Database>) -> Result<()> {
        let mut open = self.open.lock();
        if Arc::strong_count(&database) == 2 {
            open.remove(&database.id);
        }
        Arc::into_inner(database).map_or(Ok(()), |database| database.cache.close())
    }
}
