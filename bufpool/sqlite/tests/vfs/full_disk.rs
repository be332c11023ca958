//! The state that a full disk leaves behind, compared with stock SQLite.

use rusqlite::ffi::*;

use crate::compare::*;
use crate::peer::alone;
use crate::raw::*;
use crate::support::*;

#[test]
fn nolock_sees_and_keeps_what_another_commits_after_a_failed_transaction() {
    alone(|| {
        compare(|side| {
            let db = side.create("nolock=1", "delete");
            run(&db, &format!("{BULK}; CREATE TABLE pad AS SELECT zeroblob(500000)"));
            run(&db, &format!("PRAGMA synchronous = NORMAL; BEGIN; {BUMP}"));
            let grow = "INSERT INTO pad VALUES (randomblob(4000000))";
            let code = with_file_size_limit(side.size("").unwrap(), || db.execute_batch(grow));
            assert_eq!((status(code), db.is_autocommit()), (SQLITE_IOERR_WRITE, true));

            run(&stock(&side.path), &format!("{BUMP}; {BUMP}; {BUMP}"));
            let seen = number(&db, "SELECT min(i - rowid) FROM bulk");
            drop(db);
            assert_eq!((seen, bumps(&stock(&side.path))), (Ok(3), 3));
        });
    });
}

#[test]
fn rolled_back_wal_records_do_not_block_reads_on_a_full_disk() {
    alone(|| {
        compare(|side| {
            let db = side.create("", "wal");
            run(&db, &format!("PRAGMA wal_autocheckpoint = 0; {BULK}"));
            with_file_size_limit(side.size("-wal").unwrap(), || {
                assert!(db.execute_batch(BUMP).is_err());
                assert_eq!(bumps(&db), 0);
            });
        });
    });
}

#[test]
fn the_exclusive_locking_mode_can_read_after_its_journal_has_filled_the_disk() {
    alone(|| {
        compare(|side| {
            let db = side.create("", "delete");
            run(&db, &format!("{BULK}; PRAGMA locking_mode = exclusive; PRAGMA cache_size = 1000"));
            run(&db, "PRAGMA synchronous = NORMAL");
            with_file_size_limit(30_000, || {
                assert_eq!(status(db.execute_batch(BUMP)), SQLITE_IOERR_WRITE);
                assert_eq!(bumps(&db), 0);
            });
        });
    });
}
