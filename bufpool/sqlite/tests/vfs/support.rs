//! Opening databases both ways, random statements, and a test database whose state can be checked.

use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicU32, Ordering};
use std::time::Duration;

use bufpool::{BufferPool, PoolBuilder, RawFile, RawFileOptions};
use fastrand::Rng;
use rusqlite::types::Value;
use rusqlite::{Connection, ErrorCode, OpenFlags, Result};
use tempfile::TempDir;

pub(crate) struct Vfs {
    pub(crate) name: String,
    pub(crate) pool: BufferPool,
}

impl Vfs {
    pub(crate) fn new(frames: usize) -> Self {
        Self::with(BufferPool::builder().frames(frames), RawFile::options())
    }

    pub(crate) fn with(builder: PoolBuilder, options: RawFileOptions) -> Self {
        static COUNT: AtomicU32 = AtomicU32::new(0);
        let name = format!("pool-{}", COUNT.fetch_add(1, Ordering::Relaxed));
        let pool = builder.io_threads(0).build().unwrap();
        bufpool_sqlite::register_with(&name, &pool, options).unwrap();
        Self { name, pool }
    }

    pub(crate) fn open_with(&self, path: &Path, flags: OpenFlags) -> Result<Connection> {
        Connection::open_with_flags_and_vfs(path, flags, self.name.as_str())
            .map(without_busy_timeout)
    }

    pub(crate) fn open(&self, path: &Path) -> Connection {
        self.open_with(path, OpenFlags::default()).unwrap()
    }
}

pub(crate) fn stock(path: &Path) -> Connection {
    without_busy_timeout(Connection::open(path).unwrap())
}

fn without_busy_timeout(db: Connection) -> Connection {
    db.busy_timeout(Duration::ZERO).unwrap();
    db
}

/// A directory, and the path of a database in it.
pub(crate) fn scratch() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("test.db");
    (directory, path)
}

/// Direct I/O, if it is wanted and the file system offers it.
pub(crate) fn direct_if_offered(is_wanted: bool) -> RawFileOptions {
    let options = RawFile::options().direct(is_wanted);
    let is_offered = options.create(scratch().0.path().join("probe")).is_ok();
    options.direct(is_wanted && is_offered)
}

pub(crate) fn rows(db: &Connection, sql: &str) -> Result<Vec<Vec<Value>>> {
    let mut statement = db.prepare(sql)?;
    let columns = statement.column_count();
    statement.query_map([], |row| (0..columns).map(|column| row.get(column)).collect())?.collect()
}

pub(crate) fn number(db: &Connection, sql: &str) -> Result<i64> {
    db.query_row(sql, [], |row| row.get(0))
}

pub(crate) fn code<T>(outcome: Result<T>) -> Option<ErrorCode> {
    outcome.err().map(|error| error.sqlite_error_code().expect("an error of SQLite's"))
}

pub(crate) fn assert_intact(db: &Connection) {
    assert_eq!(rows(db, "PRAGMA integrity_check").unwrap(), [[Value::Text("ok".into())]]);
}

/// Keeps SQLite's own cache small enough that transactions spill.
pub(crate) fn configure(db: &Connection, journal: &str, synchronous: &str) {
    db.execute_batch(&format!(
        "PRAGMA synchronous = {synchronous}; PRAGMA journal_mode = {journal};
         PRAGMA cache_size = 10; PRAGMA wal_autocheckpoint = 40"
    ))
    .unwrap();
}

pub(crate) const ITEMS: &str =
    "CREATE TABLE items(id INTEGER PRIMARY KEY, tag, body); CREATE INDEX by_tag ON items(tag)";

/// A change to `items` or a query of it. Bodies have up to `max_body` bytes.
pub(crate) fn random_statement(rng: &mut Rng, max_body: usize) -> String {
    let (id, tag, span) = (rng.u32(..300), rng.u32(..50), rng.u32(1..20));
    let size = if rng.u8(..4) == 0 { rng.usize(..max_body) } else { rng.usize(..200) };
    let body = format!("printf('%.*c', {size}, '{}')", rng.alphabetic());
    let last = id + span;
    match rng.u8(..10) {
        0..4 => format!(
            "WITH RECURSIVE n(i) AS (SELECT {id} UNION ALL SELECT i + 1 FROM n WHERE i < {last})
             REPLACE INTO items SELECT i, i % 7 + {tag}, {body} FROM n"
        ),
        4..6 => format!("UPDATE items SET tag = tag + 1, body = {body} WHERE tag = {tag}"),
        6..8 => format!("DELETE FROM items WHERE id BETWEEN {id} AND {last} + {span}"),
        _ => format!("SELECT * FROM items WHERE id BETWEEN {id} AND {last}"),
    }
}

/// A database whose whole contents follow from the number of commits.
pub(crate) mod counter_db {
    use super::*;

    const KEPT: i64 = 12;
    const BODY: &str = "printf('%.*c', 500 + n * 7919 % 12000, char(97 + n % 26))";

    pub(crate) fn create(db: &Connection) {
        db.execute_batch(
            "BEGIN; CREATE TABLE head(n); INSERT INTO head VALUES (0);
             CREATE TABLE entries(n INTEGER PRIMARY KEY, body, seen); COMMIT",
        )
        .unwrap();
    }

    /// Adds an entry, touches every other one, and drops the oldest.
    pub(crate) fn commit(db: &Connection) -> Result<()> {
        let outcome = db.execute_batch(&format!(
            "BEGIN IMMEDIATE; UPDATE head SET n = n + 1;
             INSERT INTO entries SELECT n, {BODY}, 0 FROM head;
             DELETE FROM entries WHERE n <= (SELECT n FROM head) - {KEPT};
             UPDATE entries SET seen = (SELECT n FROM head); COMMIT"
        ));
        if !db.is_autocommit() {
            _ = db.execute_batch("ROLLBACK");
        }
        outcome
    }

    /// Checks the contents in one snapshot, and returns the number of commits.
    pub(crate) fn read(db: &Connection) -> Result<i64> {
        let sql = format!(
            "SELECT n, (SELECT count(*) FROM entries),
                    (SELECT count(*) FROM entries WHERE seen = head.n AND body = {BODY}) FROM head"
        );
        let (head, all, right): (i64, i64, i64) = db.query_row(&sql, [], |row| row.try_into())?;
        assert_eq!((all, right), (head.min(KEPT), head.min(KEPT)), "after {head} commits");
        Ok(head)
    }

    pub(crate) fn verify(db: &Connection) -> i64 {
        assert_intact(db);
        read(db).unwrap()
    }
}
