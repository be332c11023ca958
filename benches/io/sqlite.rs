//! A cold table scan in SQLite: on the pool with direct I/O, and stock with the OS reading ahead.

use std::fs::File;
use std::path::Path;

use bufpool::{BufferPool, RawFile};
use rusqlite::{Connection, OpenFlags};
use rustix::fs::{Advice, fadvise};

use crate::common::{PAGE, Result, Rounds, Table, digits, seconds};

const ROUNDS: usize = 15;
/// These make a table of 163 MiB.
const ROWS: i64 = 1_000_000;
/// The pages that SQLite caches itself when it runs on the pool.
const OWN_CACHE: usize = 32;

pub(crate) fn cold_scan(directory: &Path) -> Result {
    let path = directory.join("orders.db");
    Connection::open(&path)?.execute_batch(&format!(
        "CREATE TABLE orders(id INTEGER PRIMARY KEY, amount, note);
         WITH RECURSIVE ids(id) AS (SELECT 1 UNION ALL SELECT id + 1 FROM ids WHERE id < {ROWS})
         INSERT INTO orders SELECT id, id, format('%150d', id) FROM ids"
    ))?;
    let columns = ["memory", "stock", "bufpool", "ratio"];
    let table = Table::start("Milliseconds for a cold scan in SQLite", 48, &columns);
    for mebibytes in [2, 8, 64] {
        let (pages, vfs) = ((mebibytes << 20) / PAGE, format!("direct-{mebibytes}"));
        let pool = BufferPool::builder().frames(pages - OWN_CACHE).build()?;
        bufpool_sqlite::register_with(&vfs, &pool, RawFile::options().direct(true))?;
        let rounds = Rounds::take_turns(ROUNDS, 2, |who| match who {
            0 => scan(&path, "unix", pages),
            _ => scan(&path, &vfs, OWN_CACHE),
        })?;
        let milliseconds = |who| digits(rounds.median(who) * 1e3);
        let ratio = format!("{:.2}", rounds.ratio(1, 0));
        table.row(&format!("{mebibytes} MiB"), [milliseconds(0), milliseconds(1), ratio]);
    }
    Ok(())
}

/// Closing the last connection has emptied the pool, and this empties the OS page cache.
fn scan(path: &Path, vfs: &str, cache_pages: usize) -> Result<f64> {
    fadvise(File::open(path)?, 0, None, Advice::DontNeed)?;
    let db = Connection::open_with_flags_and_vfs(path, OpenFlags::default(), vfs)?;
    db.pragma_update(None, "cache_size", cache_pages as i64)?;
    seconds(|| {
        let sum: i64 = db.query_one("SELECT sum(amount) FROM orders", [], |row| row.get(0))?;
        assert_eq!(sum, ROWS * (ROWS + 1) / 2);
        Ok(())
    })
}
