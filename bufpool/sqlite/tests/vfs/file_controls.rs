//! `sqlite3_file_control` and the system's error numbers, compared with stock SQLite.

use std::fs;
use std::path::Path;

use rusqlite::ffi::*;
use rusqlite::{Connection, ErrorCode};

use crate::compare::*;
use crate::peer::alone;
use crate::raw::*;
use crate::support::*;

#[test]
fn the_same_opcodes_are_answered() {
    // SQLite sends these to announce an event, and takes `SQLITE_NOTFOUND` for `SQLITE_OK`.
    let events = [
        SQLITE_FCNTL_SYNC,
        SQLITE_FCNTL_COMMIT_PHASETWO,
        SQLITE_FCNTL_CKPT_START,
        SQLITE_FCNTL_CKPT_DONE,
    ];
    compare_each(["delete", "wal"], |side, journal| {
        side.create("", journal);
        for opcode in (-1..64).chain([i32::MAX]) {
            let db = side.open("");
            counter_db::read(&db).unwrap();
            let code = probe(&db, opcode);
            assert!([SQLITE_OK, SQLITE_NOTFOUND].contains(&code), "{opcode} returns {code}");
            side.note(&format!("opcode {opcode}"), code == SQLITE_OK || events.contains(&opcode));
        }
        let db = side.open("");
        assert_eq!([SQLITE_FCNTL_HAS_MOVED, 63].map(|op| probe(&db, op)), [0, SQLITE_NOTFOUND]);
        assert_eq!(counter_db::verify(&db), 1);
    });
}

fn lock_state(db: &Connection) -> i32 {
    int_control(db, SQLITE_FCNTL_LOCKSTATE, -1).unwrap()
}

#[test]
fn lockstate_follows_each_level() {
    compare(|side| {
        let (db, reader) = (side.create("", "delete"), side.open(""));
        let after = |db, sql| (status(Connection::execute_batch(db, sql)), lock_state(db));
        assert_eq!(after(&db, "BEGIN"), (0, SQLITE_LOCK_NONE));
        assert_eq!(after(&db, "SELECT * FROM head"), (0, SQLITE_LOCK_SHARED));
        assert_eq!(after(&db, "UPDATE head SET n = 2"), (0, SQLITE_LOCK_RESERVED));
        assert_eq!(after(&reader, "BEGIN; SELECT * FROM head"), (0, SQLITE_LOCK_SHARED));
        assert_eq!(after(&db, "COMMIT"), (SQLITE_BUSY, SQLITE_LOCK_PENDING));
        assert_eq!(after(&reader, "COMMIT"), (0, SQLITE_LOCK_NONE));
        assert_eq!(after(&db, "COMMIT; BEGIN EXCLUSIVE"), (0, SQLITE_LOCK_EXCLUSIVE));
        assert_eq!(after(&reader, "SELECT * FROM head"), (SQLITE_BUSY, SQLITE_LOCK_NONE));
        assert_eq!(after(&db, "COMMIT"), (0, SQLITE_LOCK_NONE));
    });
}

#[test]
fn lockstate_in_the_other_ways_of_locking() {
    let cases = [
        ("", "wal", "normal", SQLITE_LOCK_SHARED),
        ("", "wal", "exclusive", SQLITE_LOCK_EXCLUSIVE),
        ("", "delete", "exclusive", SQLITE_LOCK_EXCLUSIVE),
        ("nolock=1", "delete", "normal", SQLITE_LOCK_NONE),
    ];
    compare_each(cases, |side, (query, journal, locking, expected)| {
        let db = side.create(query, journal);
        run(&db, &format!("PRAGMA locking_mode = {locking}; BEGIN; {BULK}"));
        assert_eq!(lock_state(&db), expected);
        run(&db, "COMMIT");
        assert_eq!(lock_state(&db), expected);
    });
}

#[test]
fn vfsname_is_the_registered_name() {
    compare_each(["", "immutable=1"], |side, query| {
        side.create("", "delete");
        assert_eq!(text_control(&side.open(query), SQLITE_FCNTL_VFSNAME).unwrap(), side.vfs);
    });
}

#[test]
fn tempfilename_is_new_each_time() {
    compare(|side| {
        let db = side.open("");
        let names = [(); 2].map(|()| text_control(&db, SQLITE_FCNTL_TEMPFILENAME).unwrap());
        assert_ne!(names[0], names[1]);
        let path = Path::new(&names[0]);
        assert!(!path.exists() && path.parent().unwrap().is_dir());
        side.note("directory", path.parent());
        side.note("prefix", names[0].rsplit_once('_').map(|(prefix, _)| prefix));
    });
}

#[test]
fn mmap_size_is_kept_and_clamped() {
    compare_each(["delete", "wal"], |side, journal| {
        let db = side.create("", journal);
        let set = |value: i64| number(&db, &format!("PRAGMA mmap_size = {value}")).unwrap();
        assert_eq!(number(&db, "PRAGMA mmap_size"), Ok(0));
        assert_eq!(set(100_000), 100_000);
        assert_eq!(number(&db, "PRAGMA mmap_size"), Ok(100_000));
        assert_eq!(number(&side.open(""), "PRAGMA mmap_size"), Ok(0));
        // The file control answers with the previous limit, and ignores a negative one.
        let control = |value| long_control(&db, SQLITE_FCNTL_MMAP_SIZE, value).unwrap();
        assert_eq!([5000, -1, -1].map(control), [100_000, 5000, 5000]);
        let most = set(1 << 50);
        assert!((1 << 20..1 << 50).contains(&most));
        side.note("most", most);
        assert_eq!([-1, 0].map(set), [0, 0]);
    });
}

#[test]
fn with_mmap_size_the_data_stay_right() {
    compare_each(pairs(&["delete", "wal"], &[100_000, 1 << 30]), |side, (journal, limit)| {
        let (db, reader) = (side.create("", journal), side.open(""));
        for db in [&db, &reader] {
            run(db, &format!("PRAGMA cache_size = 10; PRAGMA mmap_size = {limit}"));
        }
        run(&db, BULK);
        assert_eq!(bumps(&reader), 0);
        run(&db, &format!("{BUMP}; BEGIN; {BUMP}; ROLLBACK"));
        assert_eq!([&db, &reader].map(bumps), [1, 1]);
        run(&db, "DROP TABLE bulk; VACUUM; PRAGMA wal_checkpoint(TRUNCATE)");
        assert_eq!(counter_db::verify(&reader), 1);
        side.note_files("shrunk");
    });
}

#[test]
fn chunk_size_rounds_growth_and_truncation() {
    compare_each(pairs(&["delete", "wal"], &[1 << 16, 100_000]), |side, (journal, chunk)| {
        let db = side.create("", journal);
        int_control(&db, SQLITE_FCNTL_CHUNK_SIZE, chunk).unwrap();
        let step = |sql: &str| {
            run(&db, &format!("{sql}; PRAGMA wal_checkpoint(TRUNCATE)"));
            assert_eq!(counter_db::verify(&db), 1);
            side.note_files(sql);
            side.size("").unwrap()
        };
        let grown = step(BULK);
        step("BEGIN; CREATE TABLE more AS SELECT * FROM bulk; ROLLBACK");
        let shrunk = step("DROP TABLE bulk; VACUUM");
        assert!(shrunk < grown);
        assert_eq!([grown, shrunk].map(|size| size % chunk as u64), [0, 0]);

        int_control(&db, SQLITE_FCNTL_CHUNK_SIZE, 0).unwrap();
        assert_eq!(step("VACUUM") as i64, number(&db, "PRAGMA page_count").unwrap() * 4096);
        int_control(&db, SQLITE_FCNTL_CHUNK_SIZE, chunk).unwrap();
        step(BULK);
        drop(db);
        side.note_files("closed");
        assert_eq!(bumps(&stock(&side.path)), 0);
    });
}

#[test]
fn size_hint_grows_the_file_only_with_a_chunk_size() {
    compare(|side| {
        let (db, other) = (side.create("", "delete"), side.open(""));
        let hint = |db, size| {
            long_control(db, SQLITE_FCNTL_SIZE_HINT, size).unwrap();
            side.size("").unwrap()
        };
        let before = side.size("").unwrap();
        assert_eq!(hint(&db, 200_000), before);
        int_control(&db, SQLITE_FCNTL_CHUNK_SIZE, 50_000).unwrap();
        assert_eq!(hint(&other, 200_000), before);
        let sizes = [200_000, 200_001, 1, 0, -1].map(|size| hint(&db, size));
        assert_eq!(sizes, [200_000, 250_000, 250_000, 250_000, 250_000]);
        counter_db::commit(&db).unwrap();
        assert_eq!(counter_db::verify(&other), 2);
        drop((db, other));
        side.note_files("closed");
        assert_eq!(counter_db::verify(&stock(&side.path)), 2);
    });
}

#[test]
fn a_flag_belongs_to_its_connection() {
    let flags = [(SQLITE_FCNTL_PERSIST_WAL, 0), (SQLITE_FCNTL_POWERSAFE_OVERWRITE, 1)];
    compare_each(flags, |side, (opcode, default)| {
        let (db, other) = (side.open(""), side.open(""));
        for (value, expected) in [(-7, default), (0, 0), (5, 1), (0, 0), (1, 1)] {
            side.note("answer", int_control(&db, opcode, value));
            let flags = [&db, &other].map(|db| int_control(db, opcode, -1));
            assert_eq!(flags, [Ok(expected), Ok(default)]);
        }
    });
}

#[test]
fn persist_wal_keeps_the_wal_after_the_last_close() {
    compare_each(pairs(&[0, 1], &[-1, 10_000]), |side, (is_kept, limit)| {
        let db = side.create("", "wal");
        run(&db, &format!("PRAGMA journal_size_limit = {limit}"));
        int_control(&db, SQLITE_FCNTL_PERSIST_WAL, is_kept).unwrap();
        drop(db);
        assert_eq!(side.size("-wal").map(|size| size > 0), (is_kept == 1).then_some(limit < 0));
        side.note_files("closed");
        assert_eq!(counter_db::verify(&side.open("")), 1);
        assert_eq!(side.size("-wal"), None);
    });
}

#[test]
fn has_moved_tells_whether_the_path_still_names_the_file() {
    compare_each(["", "nolock=1", "immutable=1"], |side, query| {
        side.create("", "delete");
        let (db, away) = (side.open(query), side.file(".away"));
        let has_moved = || int_control(&db, SQLITE_FCNTL_HAS_MOVED, -1).unwrap();
        assert_eq!(has_moved(), 0);
        fs::rename(&side.path, &away).unwrap();
        assert_eq!(has_moved(), 1);
        fs::copy(&away, &side.path).unwrap();
        assert_eq!(has_moved(), 1);
        fs::rename(&away, &side.path).unwrap();
        assert_eq!(has_moved(), 0);
        fs::remove_file(&side.path).unwrap();
        assert_eq!(has_moved(), 1);
    });
}

#[test]
fn a_reader_in_this_process_is_not_external() {
    compare_each(["delete", "wal"], |side, journal| {
        let (db, reader) = (side.create("", journal), side.open(""));
        run(&reader, "BEGIN; SELECT * FROM head");
        assert_eq!(int_control(&db, SQLITE_FCNTL_EXTERNAL_READER, -1), Ok(0));
    });
}

#[test]
fn after_null_io_a_connection_leaves_the_database_file_alone() {
    compare_each(["delete", "wal"], |side, journal| {
        let db = side.create("", journal);
        let before = fs::read(&side.path).unwrap();
        int_control(&db, SQLITE_FCNTL_NULL_IO, 0).unwrap();
        let write = if journal == "wal" { "PRAGMA wal_checkpoint" } else { BULK };
        assert_eq!(code(db.execute_batch(write)), Some(ErrorCode::SystemIoFailure));
        drop(db);
        assert!(fs::read(&side.path).unwrap() == before);
        side.note_files("closed");
        assert_eq!(counter_db::verify(&side.open("")), 1);
    });
}

#[test]
fn null_io_spares_the_other_connections() {
    compare_each(["delete", "wal"], |side, journal| {
        let (db, nulled) = (side.create("", journal), side.open(""));
        int_control(&nulled, SQLITE_FCNTL_NULL_IO, 0).unwrap();
        counter_db::commit(&db).unwrap();
        drop(nulled);
        counter_db::commit(&db).unwrap();
        assert_eq!(counter_db::verify(&db), 3);
    });
}

#[test]
fn a_failed_open_leaves_its_errno() {
    compare(|side| {
        fs::write(side.file(".plain"), "").unwrap();
        let create = SQLITE_OPEN_READWRITE | SQLITE_OPEN_CREATE;
        let attempts = [
            (side.file(""), SQLITE_OPEN_READONLY),
            (side.file(""), SQLITE_OPEN_READWRITE),
            (side.file(".missing/below"), create),
            (side.file(".plain/below"), create),
            (side.directory().to_owned(), create),
        ];
        let errors = attempts.map(|(path, flags)| open_errors(side.vfs, &path, flags));
        let numbers = [libc::ENOENT, libc::ENOENT, libc::ENOENT, libc::ENOTDIR, libc::EISDIR];
        assert_eq!(errors, numbers.map(|number| (SQLITE_CANTOPEN, number)));
    });
}

#[test]
fn a_failed_write_leaves_its_errno() {
    alone(|| {
        // `LAST_ERRNO` is about the database file, so it misses a failure in the journal or WAL.
        let grow = "CREATE TABLE more AS SELECT * FROM bulk";
        let cases = [
            ("delete", grow, 400_000, libc::EFBIG),
            ("wal", grow, 100_000, 0),
            ("delete", "PRAGMA cache_size = 1000; UPDATE bulk SET i = 0", 100_000, 0),
        ];
        compare_each(cases, |side, (journal, sql, limit, last_errno)| {
            let db = side.create("", journal);
            run(&db, &format!("{BULK}; PRAGMA wal_checkpoint(TRUNCATE)"));
            let before = int_control(&db, SQLITE_FCNTL_LAST_ERRNO, -1);
            let code = with_file_size_limit(limit, || status(db.execute_batch(sql)));
            assert_eq!((code, system_errno(&db)), (SQLITE_IOERR_WRITE, libc::EFBIG));
            let after = int_control(&db, SQLITE_FCNTL_LAST_ERRNO, -1);
            assert_eq!([before, after], [Ok(0), Ok(last_errno)]);
            assert_eq!((counter_db::verify(&db), bumps(&db)), (1, 0));
        });
    });
}
