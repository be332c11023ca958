//! Several connections of one process.

use std::thread;
use std::time::Duration;

use fastrand::Rng;
use rusqlite::ErrorCode;

use crate::support::*;

/// Nobody waits, so each conflict between locks shows as an error, and must be stock SQLite's.
#[test]
fn interleaved_connections_conflict_as_in_stock_sqlite() {
    let vfs = Vfs::new(16);
    for (seed, journal) in ["delete", "wal"].into_iter().enumerate() {
        let (directory, path) = scratch();
        let model_path = directory.path().join("model.db");
        let open = || {
            let pair = [vfs.open(&path), stock(&model_path)];
            pair.iter().for_each(|db| configure(db, journal, "OFF"));
            pair
        };
        let mut pairs = [open(), open(), open()];
        pairs[0].iter().for_each(|db| db.execute_batch(ITEMS).unwrap());
        let (mut rng, mut conflicts) = (Rng::with_seed(seed as u64), 0);
        for step in 0..2500 {
            let sql = match rng.u8(..20) {
                0..3 => "BEGIN".into(),
                3 => "BEGIN IMMEDIATE".into(),
                4 => "BEGIN EXCLUSIVE".into(),
                5..9 => "COMMIT".into(),
                9 => "ROLLBACK".into(),
                10 => {
                    let mode = rng.choice(["PASSIVE", "FULL", "RESTART", "TRUNCATE"]).unwrap();
                    format!("PRAGMA wal_checkpoint({mode})")
                }
                _ => random_statement(&mut rng, 6000),
            };
            let pair = &mut pairs[rng.usize(..3)];
            let [ours, model] = pair.each_ref().map(|db| rows(db, &sql));
            assert!(ours == model, "{journal}, step {step}, {sql}: {:?}", ours.err());
            conflicts +=
                u32::from(ours.is_err_and(|error| {
                    error.sqlite_error_code() == Some(ErrorCode::DatabaseBusy)
                }));
            if rng.u8(..100) == 0 {
                // Closing in mid-transaction must release its locks.
                *pair = [vfs.open(&path), stock(&model_path)];
                pair.iter().for_each(|db| _ = db.execute_batch("PRAGMA synchronous = OFF"));
            }
        }
        assert!((100..1500).contains(&conflicts), "{conflicts} conflicts");
        drop(pairs);
        let [ours, model] = [path, model_path].map(|path| stock(&path));
        assert_intact(&ours);
        assert!(rows(&ours, "SELECT * FROM items") == rows(&model, "SELECT * FROM items"));
    }
}

#[test]
fn threads_see_whole_transactions() {
    const WRITERS: i64 = 3;
    const COMMITS: i64 = 40;
    let vfs = Vfs::new(12);
    for journal in ["delete", "wal"] {
        let (_directory, path) = scratch();
        configure(&vfs.open(&path), journal, "OFF");
        counter_db::create(&vfs.open(&path));
        let open = || {
            let db = vfs.open(&path);
            db.busy_timeout(Duration::from_secs(120)).unwrap();
            db.execute_batch(
                "PRAGMA synchronous = OFF; PRAGMA cache_size = 5; PRAGMA wal_autocheckpoint = 20",
            )
            .unwrap();
            db
        };
        thread::scope(|scope| {
            for _ in 0..WRITERS {
                scope.spawn(|| {
                    let db = open();
                    (0..COMMITS).for_each(|_| counter_db::commit(&db).unwrap());
                });
                scope.spawn(|| {
                    let seen = (0..COMMITS).map(|_| counter_db::read(&open()).unwrap());
                    assert!(seen.collect::<Vec<_>>().is_sorted());
                });
            }
        });
        assert_eq!(counter_db::verify(&stock(&path)), WRITERS * COMMITS);
    }
}

#[test]
fn the_last_close_and_the_next_open_can_race() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(12));
    counter_db::create(&stock(&path));
    thread::scope(|scope| {
        for _ in 0..3 {
            scope.spawn(|| {
                (0..100).for_each(|_| assert_eq!(counter_db::read(&vfs.open(&path)), Ok(0)))
            });
        }
    });
}

#[test]
fn connections_share_pages_by_whatever_name() {
    let ((directory, path), vfs) = (scratch(), Vfs::new(256));
    let link = directory.path().join("link.db");
    std::os::unix::fs::symlink(&path, &link).unwrap();
    counter_db::create(&stock(&path));
    counter_db::commit(&stock(&path)).unwrap();

    let first = vfs.open(&path);
    assert_eq!(counter_db::verify(&first), 1);
    let reads = vfs.pool.stats().pages_read;
    assert_eq!(reads as i64, number(&first, "PRAGMA page_count").unwrap());
    assert_eq!(counter_db::verify(&vfs.open(&link)), 1);
    assert_eq!(vfs.pool.stats().pages_read, reads);
}

#[test]
fn one_transaction_spans_attached_files() {
    let ((directory, path), vfs) = (scratch(), Vfs::new(4));
    let [other, copy] = ["other.db", "copy.db"].map(|name| directory.path().join(name));
    let db = vfs.open(&path);
    db.execute("ATTACH ? AS other", [other.to_str()]).unwrap();
    db.execute_batch(
        "BEGIN; CREATE TEMP TABLE t AS SELECT 7 AS x; CREATE TABLE main.a AS SELECT * FROM t;
         CREATE TABLE other.b AS SELECT * FROM t; COMMIT",
    )
    .unwrap();
    db.execute("VACUUM INTO ?", [copy.to_str()]).unwrap();
    assert_eq!(number(&stock(&copy), "SELECT x FROM a"), Ok(7));
    assert_eq!(code(number(&stock(&other), "SELECT x FROM b")), Some(ErrorCode::DatabaseBusy));
    drop(db);
    assert_eq!(number(&stock(&other), "SELECT x FROM b"), Ok(7));
}
