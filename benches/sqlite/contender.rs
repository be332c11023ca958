//! The two ways to give SQLite some memory.

use std::path::Path;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::{BufferPool, RawFileOptions};
use rusqlite::{Connection, OpenFlags};

use crate::common::{MIB, PAGE, Result, chosen};

/// Two sizes in pages for SQLite's own cache: its default of 2 MB, and a very small one.
pub(crate) const DEFAULT_CACHE: usize = 500;
pub(crate) const SMALL_CACHE: usize = 32;

pub(crate) struct Contender {
    vfs: String,
    cache_pages: usize,
}

impl Contender {
    /// One of SQLite's own VFSes, with all the memory in SQLite's cache.
    pub(crate) fn stock(vfs: &str, mebibytes: usize) -> Self {
        Self { vfs: vfs.into(), cache_pages: mebibytes * MIB / PAGE }
    }

    /// A new pool, which gets the memory that SQLite's cache leaves.
    pub(crate) fn on_pool(
        mebibytes: usize,
        cache_pages: usize,
        options: RawFileOptions,
    ) -> Result<Self> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let pool = BufferPool::builder().memory(mebibytes * MIB - cache_pages * PAGE).build()?;
        let vfs = format!("pool-{}", COUNT.fetch_add(1, Relaxed));
        bufpool_sqlite::register_with(&vfs, &pool, options)?;
        Ok(Self { vfs, cache_pages })
    }

    pub(crate) fn open(&self, path: &Path) -> Result<Connection> {
        let db = Connection::open_with_flags_and_vfs(path, OpenFlags::default(), &*self.vfs)?;
        db.pragma_update(None, "cache_size", self.cache_pages as i64)?;
        Ok(db)
    }
}

pub(crate) fn journal_modes() -> Vec<&'static str> {
    chosen(&["wal", "delete"], |name| name)
}

/// Makes a table `orders` whose amounts are 1 to `rows`. A row takes about 170 bytes.
pub(crate) fn create_orders(path: &Path, rows: i64, journal: &str) -> Result {
    Ok(Connection::open(path)?.execute_batch(&format!(
        "CREATE TABLE orders(id INTEGER PRIMARY KEY, amount, note);
         WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < {rows})
         INSERT INTO orders SELECT id, id, format('%150d', id) FROM ids;
         PRAGMA journal_mode = {journal}"
    ))?)
}
