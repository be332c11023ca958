//! The two ways to give SQLite some memory.

use std::path::Path;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::{BufferPool, RawFileOptions};
use rusqlite::{Connection, OpenFlags};

use crate::common::{PAGE, Result, arguments, chosen};

/// The pages that SQLite caches itself on the pool, as the manual advises.
const OWN_CACHE: usize = 32;

pub(crate) struct Contender {
    vfs: String,
    cache_pages: usize,
}

impl Contender {
    /// Stock SQLite, and then SQLite on a pool. Each caches `mebibytes` in all.
    pub(crate) fn pair(mebibytes: usize, options: RawFileOptions) -> Result<[Self; 2]> {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let asked = arguments().iter().find_map(|word| Some(word.strip_prefix("own=")?.parse()));
        let (pages, own) = ((mebibytes << 20) / PAGE, asked.unwrap_or(Ok(OWN_CACHE))?);
        let pool = BufferPool::builder().frames(pages.saturating_sub(own)).build()?;
        let vfs = format!("pool-{}", COUNT.fetch_add(1, Relaxed));
        bufpool_sqlite::register_with(&vfs, &pool, options)?;
        Ok([Self { vfs: "unix".into(), cache_pages: pages }, Self { vfs, cache_pages: own }])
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
