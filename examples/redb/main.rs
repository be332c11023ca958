//! redb on the pool: load, look up, scan, update, reopen and check. `backend.rs` is the part to
//! copy.
//!
//! Run with `cargo run --release --example redb`.

mod backend;

use std::error::Error;
use std::time::Instant;

use bufpool::BufferPool;
use redb::{Database, ReadableDatabase, ReadableTable, TableDefinition};

type Result<T = ()> = std::result::Result<T, Box<dyn Error>>;

const TABLE: TableDefinition<u64, &[u8]> = TableDefinition::new("orders");
const MEMORY: usize = 8 << 20;
const KEYS: u64 = 200_000;
/// Nine in ten lookups ask for one of the first keys, which a scan would push out of an LRU cache.
const HOT_KEYS: u64 = KEYS * 5 / 100;
const LOOKUPS: usize = 100_000;
const KEYS_PER_COMMIT: usize = 20_000;

/// The database, and the version that each key should have.
struct CheckedDatabase {
    db: Database,
    versions: Vec<u8>,
}

fn value(key: u64, version: u8) -> [u8; 200] {
    let mut value = [version; 200];
    value[..8].copy_from_slice(&key.to_le_bytes());
    value
}

impl CheckedDatabase {
    fn put(&mut self, keys: &[u64]) -> Result {
        for batch in keys.chunks(KEYS_PER_COMMIT) {
            let transaction = self.db.begin_write()?;
            let mut table = transaction.open_table(TABLE)?;
            for &key in batch {
                self.versions[key as usize] += 1;
                table.insert(key, value(key, self.versions[key as usize]).as_slice())?;
            }
            drop(table);
            transaction.commit()?;
        }
        Ok(())
    }

    fn look_up(&self, rng: &mut fastrand::Rng) -> Result {
        let table = self.db.begin_read()?.open_table(TABLE)?;
        for _ in 0..LOOKUPS {
            let end = if rng.u8(..10) > 0 { HOT_KEYS } else { KEYS };
            let key = rng.u64(..end);
            let found = table.get(key)?.ok_or("a key is missing")?;
            assert_eq!(found.value(), value(key, self.versions[key as usize]));
        }
        Ok(())
    }

    fn scan(&self) -> Result {
        let table = self.db.begin_read()?.open_table(TABLE)?;
        let mut next = 0;
        for entry in table.iter()? {
            let (key, found) = entry?;
            assert_eq!(key.value(), next);
            assert_eq!(found.value(), value(next, self.versions[next as usize]));
            next += 1;
        }
        assert_eq!(next, KEYS);
        Ok(())
    }
}

/// Runs `work`, and prints what it cost.
fn step<T>(pool: &BufferPool, name: &str, work: impl FnOnce() -> Result<T>) -> Result<T> {
    let (before, start) = (pool.stats(), Instant::now());
    let output = work()?;
    let (seconds, after) = (start.elapsed().as_secs_f64(), pool.stats());
    let (hits, read) = (after.hits - before.hits, after.pages_read - before.pages_read);
    let written = after.pages_written() - before.pages_written();
    println!("{name:28}{hits:10}{read:12}{written:15}{seconds:9.2}");
    Ok(output)
}

fn main() -> Result {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("orders.redb");
    let pool = BufferPool::builder().memory(MEMORY).build()?;
    let mut checked =
        CheckedDatabase { db: backend::open(&pool, &path)?, versions: vec![0; KEYS as usize] };
    let mut rng = fastrand::Rng::with_seed(1);
    let updates: Vec<u64> = (0..KEYS / 10).map(|_| rng.u64(..KEYS)).collect();

    println!("{KEYS} keys, a pool of {} MiB, {LOOKUPS} lookups a step.\n", MEMORY >> 20);
    println!("step                              hits  pages read  pages written  seconds");
    step(&pool, "load", || checked.put(&Vec::from_iter(0..KEYS)))?;
    step(&pool, "look up", || checked.look_up(&mut rng))?;
    step(&pool, "look up again", || checked.look_up(&mut rng))?;
    step(&pool, "scan", || checked.scan())?;
    step(&pool, "look up after the scan", || checked.look_up(&mut rng))?;
    step(&pool, "update a tenth", || checked.put(&updates))?;
    checked.db.close()?;
    checked.db = step(&pool, "reopen and check integrity", || {
        let mut db = backend::open(&pool, &path)?;
        assert!(db.check_integrity()?);
        Ok(db)
    })?;
    step(&pool, "scan", || checked.scan())?;
    checked.db.close()?;

    checked.db = Database::open(&path)?;
    assert!(checked.db.check_integrity()?);
    checked.scan()?;
    let size = path.metadata()?.len() >> 20;
    println!("\nEvery result was checked, and stock redb reads the same from the {size} MiB file.");
    Ok(())
}
