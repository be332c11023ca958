//! The pages that stay in the pool after a database's last connection has closed.

use std::path::Path;
use std::time::Duration;
use std::{fs, thread};

use rusqlite::Connection;

use crate::compare::{BULK, BUMP, bumps, run};
use crate::support::*;

fn create(path: &Path, journal: &str) {
    let db = stock(path);
    configure(&db, journal, "OFF");
    run(&db, BULK);
}

/// Reads the database until its pages are kept, which needs its last change to be some time ago.
fn keep(vfs: &Vfs, open: impl Fn() -> Connection) {
    for _ in 0..1000 {
        bumps(&open());
        if vfs.pool.occupancy().resident > 0 {
            return;
        }
        thread::sleep(Duration::from_millis(10));
    }
    panic!("no page was kept");
}

#[test]
fn the_next_connection_reads_no_page_and_can_write() {
    for (journal, is_direct) in [("delete", false), ("wal", false), ("wal", true)] {
        let builder = bufpool::BufferPool::builder().frames(256);
        let ((_directory, path), vfs) =
            (scratch(), Vfs::with(builder, direct_if_offered(is_direct)));
        create(&path, journal);
        keep(&vfs, || vfs.open(&path));
        // The pages hold no lock, and the pool can work with them.
        assert_eq!(bumps(&stock(&path)), 0);
        vfs.pool.checkpoint().unwrap();

        let before = vfs.pool.stats();
        assert_eq!(bumps(&vfs.open(&path)), 0);
        run(&vfs.open(&path), &format!("PRAGMA synchronous = OFF; {BUMP}"));
        assert_eq!(vfs.pool.stats().since(&before).pages_read, 0, "{journal}");
        assert_eq!(bumps(&stock(&path)), 1);
    }
}

/// In WAL mode, such a change leaves both the length and the header as they were.
#[test]
fn a_change_by_another_program_is_seen_however_soon_it_comes() {
    for journal in ["delete", "wal"] {
        let ((_directory, path), vfs) = (scratch(), Vfs::new(256));
        create(&path, journal);
        keep(&vfs, || vfs.open(&path));
        for round in 1..=10 {
            run(&stock(&path), &format!("PRAGMA synchronous = OFF; {BUMP}"));
            let db = vfs.open(&path);
            assert_eq!(bumps(&db), 2 * round - 1, "{journal}");
            run(&db, &format!("PRAGMA synchronous = OFF; {BUMP}"));
        }
    }
}

#[test]
fn a_new_database_in_the_same_place_is_new() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(256));
    create(&path, "delete");
    keep(&vfs, || vfs.open(&path));
    fs::remove_file(&path).unwrap();
    let db = vfs.open(&path);
    assert_eq!(number(&db, "SELECT count(*) FROM sqlite_schema"), Ok(0));
    run(&db, &format!("PRAGMA synchronous = OFF; {BULK}; {BUMP}"));
    drop(db);
    assert_eq!(bumps(&stock(&path)), 1);
}

#[test]
fn they_outlast_a_connection_that_was_refused() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(256));
    create(&path, "delete");
    keep(&vfs, || vfs.open(&path));
    let (holder, before) = (stock(&path), vfs.pool.stats());
    run(&holder, "BEGIN IMMEDIATE");
    assert!(number(&vfs.open(&path), "SELECT count(*) FROM bulk").is_err());
    drop(holder);
    assert_eq!(bumps(&vfs.open(&path)), 0);
    assert_eq!(vfs.pool.stats().since(&before).pages_read, 0);
}

#[test]
fn pages_that_were_read_without_the_lock_serve_only_such_connections() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(256));
    create(&path, "delete");
    let immutable = || vfs.open(format!("file:{}?immutable=1", path.display()).as_ref());
    keep(&vfs, immutable);
    let pages = vfs.pool.occupancy().resident as u64;
    let before = vfs.pool.stats();
    assert_eq!(bumps(&immutable()), 0);
    assert_eq!(vfs.pool.stats().since(&before).pages_read, 0);
    assert_eq!(bumps(&vfs.open(&path)), 0);
    assert_eq!(vfs.pool.stats().since(&before).pages_read, pages);
}

#[test]
fn only_the_last_1024_databases_keep_pages() {
    let ((directory, first), vfs) = (scratch(), Vfs::new(2048));
    run(&stock(&first), "PRAGMA synchronous = OFF; PRAGMA user_version = 7");
    let paths = Vec::from_iter((0..1100).map(|n| directory.path().join(n.to_string())));
    paths.iter().for_each(|path| _ = fs::copy(&first, path).unwrap());
    // Once this one's pages are kept, the copies are old enough too.
    create(&first, "delete");
    keep(&vfs, || vfs.open(&first));
    for path in &paths {
        assert_eq!(number(&vfs.open(path), "PRAGMA user_version"), Ok(7));
    }
    assert_eq!(vfs.pool.occupancy().resident, 1024);
}
