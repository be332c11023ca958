//! The engines behind one interface. Each has its fastest settings under which a commit survives a
//! power cut. The peers use their integer keys, and one read transaction for a whole turn.

mod kv;
mod lmdb;
mod redb;
mod sqlite;

use std::path::Path;

use crate::common::Result;
use crate::data::{Digest, Row};

pub(crate) const NAMES: [&str; 4] = ["kv", "lmdb", "redb", "sqlite"];

/// The file that holds a contender's pages, within its directory.
pub(crate) const PAGES: &str = "pages";

/// The memory that a contender may use.
#[derive(Clone, Copy)]
pub(crate) struct Cache {
    pub(crate) bytes: usize,
    /// Whether the other pages are on the disk, and not in the OS page cache.
    pub(crate) misses_reach_disk: bool,
}

pub(crate) trait Contender {
    fn look_up(&mut self, keys: &[u64]) -> Result<Digest>;

    /// Reads `rows` rows from each of `starts` on.
    fn scan(&mut self, starts: &[u64], rows: usize) -> Result<Digest>;

    /// Inserts `rows` and makes them durable.
    fn commit(&mut self, rows: &[Row]) -> Result;

    /// Finishes the writes that commits have left for later.
    fn checkpoint(&mut self) -> Result {
        Ok(())
    }

    /// Cuts the cache back to its size, if the engine can't keep to that size by itself.
    fn trim_cache(&mut self) -> Result {
        Ok(())
    }
}

pub(crate) fn open(name: &str, directory: &Path, cache: Cache) -> Result<Box<dyn Contender>> {
    Ok(match name {
        "kv" => Box::new(kv::open(directory, cache)?),
        "lmdb" => Box::new(lmdb::Lmdb::open(directory, cache)?),
        "redb" => Box::new(redb::open(directory, cache)?),
        "sqlite" => Box::new(sqlite::open(directory, cache)?),
        _ => return Err(format!("there is no contender `{name}`").into()),
    })
}
