//! Connections with `immutable=1` or `nolock=1`, compared with stock SQLite.

use std::any::Any;
use std::fs;

use rusqlite::ffi::*;

use crate::compare::*;
use crate::support::*;

const IMMUTABLE: &str = "immutable=1";
const NOLOCK: &str = "nolock=1";
const BOTH: [&str; 2] = [IMMUTABLE, NOLOCK];

/// Who else uses the database.
#[derive(Clone, Copy, Debug)]
enum Other {
    SameVfs,
    StockVfs,
    Process,
}

const OTHERS: [Other; 3] = [Other::SameVfs, Other::StockVfs, Other::Process];

impl Other {
    /// Runs `sql`, and keeps its locks until the result is dropped.
    fn run(self, side: &Side, sql: &str) -> Box<dyn Any> {
        let sql = format!("PRAGMA synchronous = OFF; {sql}");
        let db = match self {
            Self::SameVfs => side.open(""),
            Self::StockVfs => stock(&side.path),
            Self::Process => {
                let (code, peer) = side.elsewhere(&sql);
                assert_eq!(code, SQLITE_OK);
                return Box::new(peer);
            }
        };
        run(&db, &sql);
        Box::new(db)
    }
}

#[test]
fn they_read_while_another_holds_the_exclusive_lock() {
    compare_each(pairs(&BOTH, &OTHERS), |side, (query, other)| {
        side.create("", "delete");
        let _holder = other.run(side, "BEGIN EXCLUSIVE");
        assert_eq!(counter_db::verify(&side.open(query)), 1);
        for query in ["", "immutable=0&nolock=0"] {
            assert_eq!(status(counter_db::read(&side.open(query))), SQLITE_BUSY);
        }
    });
}

#[test]
fn they_keep_nobody_out() {
    let uses = [(IMMUTABLE, "BEGIN"), (NOLOCK, "BEGIN"), (NOLOCK, "BEGIN EXCLUSIVE")];
    compare_each(pairs(&uses, &OTHERS), |side, ((query, begin), other)| {
        side.create("", "delete");
        let db = side.open(query);
        run(&db, begin);
        assert_eq!(counter_db::read(&db), Ok(1));
        other.run(side, "BEGIN EXCLUSIVE");
    });
}

#[test]
fn they_do_not_prolong_the_lock_of_a_connection_that_has_closed() {
    compare_each(BOTH, |side, query| {
        let (locking, db) = (side.create("", "delete"), side.open(query));
        assert_eq!(counter_db::read(&db), Ok(1));
        drop(locking);
        Other::Process.run(side, "BEGIN EXCLUSIVE");
        assert_eq!(counter_db::verify(&db), 1);
    });
}

/// Closing any descriptor of a file releases all the POSIX locks that the process has on it.
fn closing_leaves_the_lock_of(other: Other) {
    compare_each(BOTH, |side, query| {
        side.create("", "delete");
        let _holder = other.run(side, "BEGIN EXCLUSIVE");
        assert_eq!(counter_db::read(&side.open(query)), Ok(1));
        assert_eq!(side.elsewhere("SELECT * FROM head").0, SQLITE_BUSY);
    });
}

#[test]
fn closing_them_leaves_the_lock_of_the_same_vfs() {
    closing_leaves_the_lock_of(Other::SameVfs);
}

#[test]
fn closing_them_leaves_the_lock_of_a_stock_connection() {
    closing_leaves_the_lock_of(Other::StockVfs);
}

#[test]
fn nolock_takes_turns_at_writing_with_others() {
    compare_each(OTHERS, |side, other| {
        let db = side.create(NOLOCK, "delete");
        run(&db, BULK);
        for round in 0..2 {
            let _open = other.run(side, BUMP);
            assert_eq!(bumps(&db), 2 * round + 1);
            run(&db, BUMP);
        }
        assert_eq!(bumps(&stock(&side.path)), 4);
    });
}

#[test]
fn a_locking_connection_sees_what_nolock_commits() {
    compare(|side| {
        let (locking, db) = (side.create("", "delete"), side.open(NOLOCK));
        configure(&db, "delete", "OFF");
        for commits in 2..6 {
            counter_db::commit(&db).unwrap();
            assert_eq!(counter_db::verify(&locking), commits);
        }
    });
}

/// Even without locks, SQLite asks whether a writer has one before it calls a journal hot.
#[test]
fn they_leave_the_journal_of_a_live_writer_alone() {
    compare_each(pairs(&BOTH, &OTHERS), |side, (query, other)| {
        side.create("", "delete");
        let _writer = other.run(side, "BEGIN; UPDATE head SET n = 99");
        assert_eq!(counter_db::verify(&side.open(query)), 1);
        assert!(side.size("-journal").is_some());
    });
}

#[test]
fn only_nolock_rolls_back_a_hot_journal() {
    compare_each(BOTH, |side, query| {
        run(&side.create("", "delete"), BULK);
        Other::Process.run(side, &format!("PRAGMA cache_size = 10; BEGIN; {BUMP}"));
        let db = side.open(query);
        let first = number(&db, "SELECT i FROM bulk WHERE rowid = 1").unwrap();
        let expected = if query == NOLOCK { (1, false) } else { (2, true) };
        assert_eq!((first, side.size("-journal").is_some()), expected);
    });
}

#[test]
fn immutable_neither_writes_nor_creates() {
    compare(|side| {
        assert_eq!(status(side.try_open(IMMUTABLE)), SQLITE_CANTOPEN);
        assert_eq!(side.size(""), None);
        side.create("", "delete");
        assert_eq!(status(counter_db::commit(&side.open(IMMUTABLE))), SQLITE_READONLY);
    });
}

#[test]
fn immutable_ignores_a_wal_and_nolock_refuses_it() {
    compare_each(OTHERS, |side, other| {
        run(&side.create("", "wal"), BULK);
        let _writer = other.run(side, BUMP);
        assert_eq!(bumps(&side.open(IMMUTABLE)), 0);
        assert_eq!(status(counter_db::read(&side.open(NOLOCK))), SQLITE_CANTOPEN);
        assert!(side.size("-wal") > Some(300_000));
    });
}

#[test]
fn immutable_sees_what_was_checkpointed() {
    compare(|side| {
        let writer = side.create("", "wal");
        run(&writer, "PRAGMA wal_checkpoint");
        assert_eq!(counter_db::verify(&side.open(IMMUTABLE)), 1);
        counter_db::commit(&writer).unwrap();
        run(&writer, "PRAGMA wal_checkpoint");
        assert_eq!(counter_db::verify(&side.open(IMMUTABLE)), 2);
    });
}

#[test]
fn nolock_does_not_switch_to_wal() {
    compare(|side| {
        let db = side.create(NOLOCK, "wal");
        assert_eq!(
            db.query_row("PRAGMA journal_mode", [], |row| row.get(0)),
            Ok("delete".to_owned())
        );
    });
}

#[cfg(target_os = "linux")]
#[test]
fn they_read_a_file_and_a_directory_without_write_permission() {
    let cases = [(IMMUTABLE, "delete"), (IMMUTABLE, "wal"), (NOLOCK, "delete")];
    unprivileged(|| {
        compare_each(cases, |side, (query, journal)| {
            side.create("", journal);
            let writer = stock(&side.path);
            set_mode(&side.path, 0o444);
            set_mode(side.directory(), 0o555);
            let db = side.try_open(query);
            let outcomes = db.as_ref().map(|db| (counter_db::read(db), counter_db::commit(db)));
            set_mode(side.directory(), 0o755);
            let (read, written) = outcomes.unwrap();
            assert_eq!((read, status(written)), (Ok(1), SQLITE_READONLY));
            assert_eq!(fs::read_dir(side.directory()).unwrap().count(), 1);
            run(&writer, "BEGIN EXCLUSIVE");
        });
    });
}
