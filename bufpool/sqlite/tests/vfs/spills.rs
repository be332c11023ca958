//! Transactions that outgrow SQLite's cache, and whose pages wait in the pool.

use std::fs;

use bufpool::{BufferPool, RawFile};

use crate::compare::{BULK, BUMP, bumps, run};
use crate::support::*;

#[test]
fn nothing_is_read_or_written_until_the_commit() {
    for journal in ["delete", "wal"] {
        let ((_directory, path), vfs) = (scratch(), Vfs::new(1024));
        let db = vfs.open(&path);
        configure(&db, journal, "FULL");
        run(&db, BULK);
        let (before, contents) = (vfs.pool.stats(), fs::read(&path).unwrap());
        run(&db, &format!("BEGIN; {BUMP}; {BUMP}; CREATE TABLE copy AS SELECT * FROM bulk"));
        assert!(vfs.pool.occupancy().dirty > 140, "{journal}: it has spilled");
        let spent = vfs.pool.stats().since(&before);
        assert_eq!((spent.pages_read, spent.pages_written(), spent.log_flushes), (0, 0, 0));
        assert!(fs::read(&path).unwrap() == contents);
        run(&db, "COMMIT");
        assert_eq!((vfs.pool.occupancy().dirty, bumps(&db)), (0, 2));
    }
}

#[test]
fn a_checkpoint_frees_the_frames_of_the_wal() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(1024));
    let db = vfs.open(&path);
    configure(&db, "wal", "OFF");
    run(&db, &format!("PRAGMA wal_autocheckpoint = 0; {BULK}; {BUMP}; {BUMP}"));
    let pages = number(&db, "PRAGMA page_count").unwrap() as usize;
    assert!(vfs.pool.occupancy().resident > 2 * pages);
    run(&db, "PRAGMA wal_checkpoint");
    assert_eq!(vfs.pool.occupancy().resident, pages);
}

/// The copy of the files is what a killed process would leave.
#[test]
fn the_wal_is_valid_whatever_the_sizes_of_pages_and_frames() {
    for (page_size, frame_size) in [(512, 4096), (4096, 512), (65536, 4096), (4096, 16384)] {
        for (frames, synchronous) in [(1, "OFF"), (7, "FULL"), (4096, "OFF")] {
            let builder = BufferPool::builder().frames(frames).page_size(frame_size);
            let ((directory, path), vfs) = (scratch(), Vfs::with(builder, RawFile::options()));
            let db = vfs.open(&path);
            run(&db, &format!("PRAGMA page_size = {page_size}"));
            configure(&db, "wal", synchronous);
            run(&db, &format!("PRAGMA wal_autocheckpoint = 0; PRAGMA cache_size = 2; {BULK}"));
            run(&db, &format!("BEGIN; {BUMP}; {BUMP}; COMMIT; BEGIN; {BUMP}"));
            for suffix in ["", "-wal"] {
                let file = |name| directory.path().join(format!("{name}{suffix}"));
                fs::copy(file("test.db"), file("copy.db")).unwrap();
            }
            let copy = stock(&directory.path().join("copy.db"));
            run(&copy, "PRAGMA synchronous = OFF");
            assert_eq!((bumps(&copy), bumps(&db)), (2, 3), "{page_size} {frame_size} {frames}");
        }
    }
}

#[test]
fn a_transaction_that_finds_its_pages_in_sqlites_cache_asks_the_pool_for_nothing() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    let db = vfs.open(&path);
    counter_db::create(&db);
    counter_db::read(&db).unwrap();
    let before = vfs.pool.stats();
    (0..10).for_each(|_| assert_eq!(counter_db::read(&db), Ok(0)));
    let spent = vfs.pool.stats().since(&before);
    assert_eq!((spent.hits, spent.misses), (0, 0));
}
