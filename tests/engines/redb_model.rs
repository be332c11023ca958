//! redb on the pool, against a `BTreeMap`.

use std::collections::BTreeMap;

use bufpool::sim::{Fault, SimDisk};
use bufpool::{BufferPool, ByteFile, RawFile};
use fastrand::Rng;
use redb::{CompactionMode, Database, Durability, ReadOnlyDatabase};
use redb::{ReadableDatabase, ReadableTable, TableDefinition};

use crate::backend::{self, PoolBackend};

type Model = BTreeMap<u32, Vec<u8>>;

const TABLE: TableDefinition<u32, &[u8]> = TableDefinition::new("table");

fn pool(page_size: usize, frames: usize) -> BufferPool {
    BufferPool::builder().page_size(page_size).frames(frames).build().unwrap()
}

/// Applies random changes to `db` and to `model`, and commits.
fn commit(
    db: &Database,
    model: &mut Model,
    rng: &mut Rng,
    durability: Durability,
) -> Result<(), redb::Error> {
    let mut transaction = db.begin_write()?;
    transaction.set_durability(durability)?;
    let mut table = transaction.open_table(TABLE)?;
    for _ in 0..rng.u8(1..80) {
        let key = rng.u32(..1000);
        let (old, expected) = if rng.u8(..4) == 0 {
            (table.remove(key)?, model.remove(&key))
        } else {
            let largest = if rng.u8(..10) == 0 { 30_000 } else { 500 };
            let mut value = vec![0; rng.usize(..largest)];
            rng.fill(&mut value);
            (table.insert(key, value.as_slice())?, model.insert(key, value))
        };
        assert!(old.map(|old| old.value().to_vec()) == expected, "key {key}");
    }
    drop(table);
    Ok(transaction.commit()?)
}

fn contents(db: &Database) -> Model {
    let table = db.begin_read().unwrap().open_table(TABLE).unwrap();
    let entries = table.iter().unwrap().map(Result::unwrap);
    entries.map(|(key, value)| (key.value(), value.value().to_vec())).collect()
}

fn abort_a_deletion(db: &Database) {
    let transaction = db.begin_write().unwrap();
    transaction.open_table(TABLE).unwrap().retain(|key, _| key % 2 == 0).unwrap();
    transaction.abort().unwrap();
}

#[test]
fn it_follows_the_model_through_reopening_and_compaction() {
    for (page_size, frames) in [(4096, 1), (4096, 64), (512, 512), (16384, 8)] {
        let directory = tempfile::tempdir().unwrap();
        let (path, pool) = (directory.path().join("model.redb"), pool(page_size, frames));
        let (mut rng, mut model) = (Rng::with_seed(frames as u64), Model::new());
        for session in 0..5 {
            let mut db = match session {
                2 => Database::open(&path).unwrap(),
                _ => backend::open(&pool, &path).unwrap(),
            };
            assert!(db.check_integrity().unwrap());
            assert!(session == 0 || contents(&db) == model);
            for _ in 0..10 {
                let durability = if rng.bool() { Durability::Immediate } else { Durability::None };
                commit(&db, &mut model, &mut rng, durability).unwrap();
            }
            abort_a_deletion(&db);
            if session % 2 == 1 {
                db.compact(CompactionMode::Balanced).unwrap();
            }
            assert!(contents(&db) == model);
            db.close().unwrap();
            assert_eq!(pool.occupancy().resident, 0);
        }
        let mut stock = Database::open(&path).unwrap();
        assert!(stock.check_integrity().unwrap() && contents(&stock) == model);
        assert!(path.metadata().unwrap().len() > 4 * (page_size * frames) as u64);
    }
}

#[test]
fn a_power_cut_or_an_io_error_loses_no_durable_commit() {
    let (pool, mut rng) = (pool(4096, 16), Rng::with_seed(1));
    let open = |disk: &SimDisk| {
        let raw = RawFile::options().simulated(disk).open_or_create("model.redb").unwrap();
        let file = ByteFile::attach(&pool, raw).unwrap();
        PoolBackend { file, lock: None }.into_database().unwrap()
    };
    let (mut disk, mut model) = (SimDisk::new(1), Model::new());
    let mut db = open(&disk);
    commit(&db, &mut model, &mut rng, Durability::Immediate).unwrap();
    for round in 0..40 {
        let first = disk.operations() + rng.u64(..300);
        let fault = [Fault::Crash, Fault::Io][round % 2];
        disk.intercept(move |operation| (operation.number >= first).then_some(fault));
        let mut attempted = model.clone();
        while commit(&db, &mut attempted, &mut rng, Durability::Immediate).is_ok() {
            model.clone_from(&attempted);
        }
        drop(db);
        assert_eq!(pool.occupancy().resident, 0);

        disk = disk.crash();
        db = open(&disk);
        assert!(db.check_integrity().unwrap());
        let found = contents(&db);
        assert!(found == model || found == attempted, "round {round}");
        model = found;
    }
}

#[test]
fn the_pool_and_stock_redb_lock_each_other_out() {
    let directory = tempfile::tempdir().unwrap();
    let (path, pool) = (directory.path().join("locked.redb"), pool(4096, 8));
    let ours = backend::open(&pool, &path).unwrap();
    assert!(backend::open(&pool, &path).is_err());
    assert!(matches!(Database::open(&path), Err(redb::DatabaseError::DatabaseAlreadyOpen)));
    assert!(matches!(ReadOnlyDatabase::open(&path), Err(redb::DatabaseError::DatabaseAlreadyOpen)));
    drop(ours);

    let stock = Database::open(&path).unwrap();
    assert!(backend::open(&pool, &path).is_err());
    drop(stock);
    backend::open(&pool, &path).unwrap();
}
