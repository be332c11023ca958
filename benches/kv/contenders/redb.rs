//! redb, with its own cache and its default commit, which takes one sync.

use std::path::Path;

use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

use super::{Cache, Contender, PAGES};
use crate::common::Result;
use crate::data::{Digest, Row, VALUE_BYTES};

/// With types of a fixed width, redb stores no lengths.
const TABLE: TableDefinition<'_, u64, &[u8; VALUE_BYTES]> = TableDefinition::new("rows");

pub(super) fn open(directory: &Path, cache: Cache) -> Result<Database> {
    Ok(Database::builder().set_cache_size(cache.bytes).create(directory.join(PAGES))?)
}

impl Contender for Database {
    fn look_up(&mut self, keys: &[u64]) -> Result<Digest> {
        let (table, mut digest) = (self.begin_read()?.open_table(TABLE)?, Digest::default());
        for key in keys {
            digest.add(*key, table.get(key)?.ok_or("a key is missing")?.value());
        }
        Ok(digest)
    }

    fn scan(&mut self, starts: &[u64], rows: usize) -> Result<Digest> {
        let (table, mut digest) = (self.begin_read()?.open_table(TABLE)?, Digest::default());
        for &start in starts {
            for row in table.range(start..)?.take(rows) {
                let (key, value) = row?;
                digest.add(key.value(), value.value());
            }
        }
        Ok(digest)
    }

    fn commit(&mut self, rows: &[Row]) -> Result {
        let transaction = self.begin_write()?;
        let mut table = transaction.open_table(TABLE)?;
        rows.iter().try_for_each(|(key, value)| table.insert(key, value).map(drop))?;
        drop(table);
        Ok(transaction.commit()?)
    }
}
