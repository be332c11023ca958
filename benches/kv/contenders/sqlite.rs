//! Stock SQLite, with a rowid table and prepared statements.

use std::path::Path;

use rusqlite::Connection;

use super::{Cache, Contender, PAGES};
use crate::ALL_CACHED;
use crate::common::{PAGE, Result};
use crate::data::{Digest, Row};
use crate::store::LOG_CAPACITY;

/// The exclusive locking mode saves the system calls for locks. The WAL may grow as large as our
/// log, which makes checkpoints rarer than by default. Mapping the file makes lookups faster, but
/// would get round the limit of a small cache.
pub(super) fn open(directory: &Path, cache: Cache) -> Result<Connection> {
    let connection = Connection::open(directory.join(PAGES))?;
    connection.execute_batch(&format!(
        "PRAGMA locking_mode = EXCLUSIVE;
         PRAGMA journal_mode = WAL;
         PRAGMA synchronous = FULL;
         PRAGMA fullfsync = ON;
         PRAGMA cache_size = {};
         PRAGMA mmap_size = {};
         PRAGMA wal_autocheckpoint = {};
         CREATE TABLE IF NOT EXISTS rows (key INTEGER PRIMARY KEY, value BLOB NOT NULL);",
        cache.bytes / PAGE,
        if cache.bytes >= ALL_CACHED.bytes { cache.bytes } else { 0 },
        LOG_CAPACITY as usize / PAGE,
    ))?;
    Ok(connection)
}

impl Contender for Connection {
    fn look_up(&mut self, keys: &[u64]) -> Result<Digest> {
        let (transaction, mut digest) = (self.transaction()?, Digest::default());
        let mut select = transaction.prepare_cached("SELECT value FROM rows WHERE key = ?")?;
        for &key in keys {
            let mut found = select.query([key as i64])?;
            digest.add(key, found.next()?.ok_or("a key is missing")?.get_ref(0)?.as_blob()?);
        }
        Ok(digest)
    }

    fn scan(&mut self, starts: &[u64], rows: usize) -> Result<Digest> {
        let (transaction, mut digest) = (self.transaction()?, Digest::default());
        let query = "SELECT key, value FROM rows WHERE key >= ? ORDER BY key";
        let mut select = transaction.prepare_cached(query)?;
        for &start in starts {
            let mut found = select.query([start as i64])?;
            for _ in 0..rows {
                let Some(row) = found.next()? else { break };
                digest.add(row.get_ref(0)?.as_i64()? as u64, row.get_ref(1)?.as_blob()?);
            }
        }
        Ok(digest)
    }

    fn commit(&mut self, rows: &[Row]) -> Result {
        let transaction = self.transaction()?;
        let mut insert = transaction.prepare_cached("INSERT INTO rows VALUES (?, ?)")?;
        rows.iter().try_for_each(|(key, value)| insert.execute((*key as i64, value)).map(drop))?;
        drop(insert);
        Ok(transaction.commit()?)
    }

    fn checkpoint(&mut self) -> Result {
        Ok(self.execute_batch("PRAGMA wal_checkpoint(RESTART)")?)
    }
}
