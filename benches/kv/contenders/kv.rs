//! `examples/kv`, on a pool with the default settings. It uses direct I/O in the setting `disk`.

use std::path::Path;

use bufpool::BufferPool;

use super::{Cache, Contender};
use crate::common::Result;
use crate::data::{Digest, Row};
use crate::store::Store;

pub(super) fn open(directory: &Path, cache: Cache) -> Result<Store> {
    let pool = BufferPool::builder().memory(cache.bytes).build()?;
    Ok(Store::open_with(&pool, directory, Store::page_options().direct(cache.misses_reach_disk))?)
}

impl Contender for Store {
    fn look_up(&mut self, keys: &[u64]) -> Result<Digest> {
        let mut digest = Digest::default();
        for &key in keys {
            self.get_with(&key.to_be_bytes(), |value| digest.add(key, value))?
                .ok_or("a key is missing")?;
        }
        Ok(digest)
    }

    fn scan(&mut self, starts: &[u64], rows: usize) -> Result<Digest> {
        let mut digest = Digest::default();
        for start in starts {
            let mut scan = Store::scan(self, &start.to_be_bytes(), None);
            for _ in 0..rows {
                let Some((key, value)) = scan.next_cell()? else { break };
                digest.add(u64::from_be_bytes(key.try_into()?), value);
            }
        }
        Ok(digest)
    }

    fn commit(&mut self, rows: &[Row]) -> Result {
        self.put_all(&Vec::from_iter(rows.iter().map(|(key, value)| (key.to_be_bytes(), value))))?;
        Ok(self.sync()?)
    }

    fn checkpoint(&mut self) -> Result {
        Ok(Store::checkpoint(self)?)
    }
}
