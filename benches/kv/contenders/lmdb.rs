//! LMDB, through `heed`. Its cache is the part of its file that is in the OS page cache.

use std::path::{Path, PathBuf};

use heed::byteorder::NativeEndian;
use heed::types::{Bytes, U64};
use heed::{CommitOrAbort, Database, Env, EnvFlags, EnvOpenOptions, IntegerComparator};

use super::{Cache, Contender, PAGES};
use crate::common::{MIB, Result};
use crate::data::{self, Digest, Row};
use crate::os_cache;

type Table<'a> = Database<'a, U64<NativeEndian>, Bytes, IntegerComparator>;

pub(super) struct Lmdb {
    path: PathBuf,
    cache: Cache,
    /// `None` only while the file is being opened again.
    env: Option<Env>,
}

impl Lmdb {
    pub(super) fn open(directory: &Path, cache: Cache) -> Result<Self> {
        let path = directory.join(PAGES);
        Ok(Self { env: Some(map(&path, cache)?), path, cache })
    }

    /// Once the table exists, this transaction changes nothing, and so does no I/O.
    fn parts(&self) -> Result<(&Env, Table<'_>)> {
        let env = self.env.as_ref().ok_or("LMDB is closed")?;
        let table = env.create_databases_and_commit(env.write_txn()?, |opener, transaction| {
            let table = opener.database_options().types().key_comparator().create(transaction);
            table.map(CommitOrAbort::<Table<'_>, ()>::Commit)
        });
        Ok((env, table?.unwrap_commit()))
    }
}

#[allow(unsafe_code)]
fn map(path: &Path, cache: Cache) -> Result<Env> {
    let mut flags = EnvFlags::NO_SUB_DIR;
    // LMDB's manual advises this for data that is larger than memory.
    flags.set(EnvFlags::NO_READ_AHEAD, cache.misses_reach_disk);
    // SAFETY: the file is in a private temporary directory, and nothing but this one environment
    // changes it while it is mapped. No flag turns off locking or syncing.
    Ok(unsafe { EnvOpenOptions::new().map_size(2048 * MIB).flags(flags).open(path) }?)
}

impl Contender for Lmdb {
    fn look_up(&mut self, keys: &[u64]) -> Result<Digest> {
        let (env, table) = self.parts()?;
        let (transaction, mut digest) = (env.read_txn()?, Digest::default());
        for key in keys {
            digest.add(*key, table.get(&transaction, key)?.ok_or("a key is missing")?);
        }
        Ok(digest)
    }

    fn scan(&mut self, starts: &[u64], rows: usize) -> Result<Digest> {
        let (env, table) = self.parts()?;
        let (transaction, mut digest) = (env.read_txn()?, Digest::default());
        for &start in starts {
            for row in table.range(&transaction, &(start..))?.take(rows) {
                let (key, value) = row?;
                digest.add(key, value);
            }
        }
        Ok(digest)
    }

    fn commit(&mut self, rows: &[Row]) -> Result {
        let (env, table) = self.parts()?;
        let mut transaction = env.write_txn()?;
        rows.iter().try_for_each(|(key, value)| table.put(&mut transaction, key, value))?;
        Ok(transaction.commit()?)
    }

    /// Evicts the whole file, and looks up keys until they have filled the cache. It then holds the
    /// inner nodes and random leaves, as the others' caches do.
    fn trim_cache(&mut self) -> Result {
        // Pages can't be evicted while they are mapped.
        self.env = None;
        os_cache::evict(&self.path)?;
        let full = os_cache::bytes_from_disk()? + self.cache.bytes;
        self.env = Some(map(&self.path, self.cache)?);
        for first in (0..crate::KEYS).step_by(50) {
            self.look_up(&Vec::from_iter((first..first + 50).map(data::key)))?;
            if os_cache::bytes_from_disk()? >= full {
                return Ok(());
            }
        }
        Err("the setting `disk` needs a file system that can evict a file from memory".into())
    }
}
