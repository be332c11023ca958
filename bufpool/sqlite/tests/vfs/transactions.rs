//! Random transactions give what stock SQLite gives, at every page size and in every journal mode.

use std::fs;

use bufpool::{BufferPool, RawFile};
use fastrand::Rng;
use rusqlite::Connection;

use crate::support::*;

fn random_transaction(rng: &mut Rng, page_size: usize, can_roll_back: bool) -> Vec<String> {
    let mut script = vec!["BEGIN".to_owned()];
    for _ in 0..rng.u8(1..5) {
        let statement = random_statement(rng, (3 * page_size).min(70_000));
        if can_roll_back && rng.u8(..5) == 0 {
            script.extend(["SAVEPOINT s".into(), statement, "ROLLBACK TO s".into()]);
        } else {
            script.push(statement);
        }
    }
    script.push(if can_roll_back && rng.u8(..4) == 0 { "ROLLBACK" } else { "COMMIT" }.into());
    match rng.u8(..12) {
        0 => script.push("VACUUM".into()),
        1 => script.push("PRAGMA wal_checkpoint(TRUNCATE)".into()),
        _ => {}
    }
    script
}

fn assert_same(ours: &Connection, model: &Connection, sql: &str) {
    assert!(rows(ours, sql).unwrap() == rows(model, sql).unwrap(), "they differ on {sql}");
}

fn compare_at_every_page_size(journal: &str, locking: &str) {
    let pools = [(512, 40), (4096, 1), (4096, 300), (16384, 6)].map(|(size, frames)| {
        Vfs::with(BufferPool::builder().page_size(size).frames(frames), RawFile::options())
    });
    let mut rng = Rng::with_seed(journal.bytes().chain(locking.bytes()).map(u64::from).sum());
    for page_size in (9..=16).map(|power| 1 << power) {
        let (directory, mut our_path) = scratch();
        let mut model_path = directory.path().join("model.db");
        let auto_vacuum = rng.bool();
        for round in 0..2 {
            let vfs = rng.choice(&pools).unwrap();
            let (ours, model) = (vfs.open(&our_path), stock(&model_path));
            for db in [&ours, &model] {
                db.pragma_update(None, "page_size", page_size as i64).unwrap();
                db.pragma_update(None, "locking_mode", locking).unwrap();
                db.pragma_update(None, "auto_vacuum", auto_vacuum).unwrap();
                configure(db, journal, "OFF");
                if round == 0 {
                    db.execute_batch(ITEMS).unwrap();
                }
            }
            assert_eq!(number(&ours, "PRAGMA page_size").unwrap(), page_size as i64);
            assert_eq!(rows(&ours, "PRAGMA journal_mode").unwrap(), [[journal.to_owned().into()]]);
            for _ in 0..12 {
                for sql in random_transaction(&mut rng, page_size, journal != "off") {
                    assert_same(&ours, &model, &sql);
                }
            }
            assert_same(&ours, &model, "SELECT * FROM items");
            assert_same(&ours, &model, "PRAGMA page_count");
            assert_intact(&ours);
            let pages = number(&ours, "PRAGMA page_count").unwrap() as u64;
            drop((ours, model));
            assert_eq!(vfs.pool.occupancy().resident, 0);
            assert_eq!(fs::metadata(&our_path).unwrap().len(), pages * page_size as u64);
            // Each goes on with the file that the other has written.
            std::mem::swap(&mut our_path, &mut model_path);
        }
        assert_intact(&stock(&model_path));
        assert_same(&stock(&our_path), &stock(&model_path), "SELECT * FROM items");
    }
    assert!(pools.iter().map(|vfs| vfs.pool.stats().evictions).sum::<u64>() > 0);
}

#[test]
fn with_a_journal_that_is_deleted() {
    compare_at_every_page_size("delete", "normal");
}

#[test]
fn with_a_journal_that_is_kept() {
    compare_at_every_page_size("truncate", "normal");
    compare_at_every_page_size("persist", "exclusive");
}

#[test]
fn without_a_journal_file() {
    compare_at_every_page_size("memory", "normal");
    compare_at_every_page_size("off", "normal");
}

#[test]
fn with_a_write_ahead_log() {
    compare_at_every_page_size("wal", "normal");
    compare_at_every_page_size("wal", "exclusive");
}

#[test]
fn the_page_size_and_journal_mode_can_change() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(8));
    let db = vfs.open(&path);
    counter_db::create(&db);
    for (round, page_size) in [512, 65536, 1024, 4096].into_iter().enumerate() {
        configure(&db, "wal", "OFF");
        counter_db::commit(&db).unwrap();
        configure(&db, "delete", "OFF");
        db.execute_batch(&format!("PRAGMA page_size = {page_size}; VACUUM")).unwrap();
        let other = vfs.open(&path);
        assert_eq!(counter_db::verify(&other), round as i64 + 1);
        assert_eq!(number(&other, "PRAGMA page_size").unwrap(), page_size);
    }
}

#[test]
fn a_log_can_outgrow_the_first_region_of_its_index() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    let (writer, reader) = (vfs.open(&path), vfs.open(&path));
    writer
        .execute_batch(
            "PRAGMA page_size = 512; PRAGMA synchronous = OFF; PRAGMA journal_mode = wal;
             PRAGMA wal_autocheckpoint = 0; CREATE TABLE t AS SELECT zeroblob(5000000) AS x",
        )
        .unwrap();
    assert_eq!(number(&reader, "SELECT x = zeroblob(5000000) FROM t").unwrap(), 1);
    assert_intact(&reader);
}
