//! The rollback journal and the WAL as files, compared with stock SQLite.

use std::fs;
use std::os::unix::fs::symlink;

use rusqlite::ffi::*;
use rusqlite::{Connection, OpenFlags};

use crate::compare::*;
use crate::raw::*;
use crate::support::*;

/// The journal modes that keep a file.
const ON_DISK: [&str; 4] = ["delete", "truncate", "persist", "wal"];
const LOCKING: [&str; 2] = ["normal", "exclusive"];

fn suffix(journal: &str) -> &'static str {
    if journal == "wal" { "-wal" } else { "-journal" }
}

/// A database with `bulk`, which is eight times as large as the connection's cache.
fn create(side: &Side, journal: &str, locking: &str) -> Connection {
    let db = side.create("", journal);
    run(&db, &format!("PRAGMA wal_autocheckpoint = 0; PRAGMA locking_mode = {locking}; {BULK}"));
    db
}

fn step(side: &Side, db: &Connection, sql: &str) {
    run(db, sql);
    side.note_files(sql);
}

#[test]
fn the_files_have_the_same_sizes_after_each_transaction() {
    let journals = ["delete", "truncate", "persist", "wal", "memory", "off"];
    compare_each(pairs(&journals, &LOCKING), |side, (journal, locking)| {
        let db = create(side, journal, locking);
        step(side, &db, "UPDATE head SET n = n");
        step(side, &db, BUMP);
        let is_kept = ON_DISK.contains(&journal) && (journal, locking) != ("delete", "normal");
        assert_eq!(side.size(suffix(journal)).is_some(), is_kept);
        if journal != "off" {
            step(side, &db, "BEGIN; DELETE FROM head; ROLLBACK");
            run(&db, &format!("BEGIN; {BUMP}; INSERT INTO bulk SELECT * FROM bulk; ROLLBACK"));
            // What was rolled back need never reach our WAL, so that may be shorter.
            step(side, &db, "PRAGMA wal_checkpoint(TRUNCATE)");
            step(side, &db, "UPDATE head SET n = -n; UPDATE head SET n = -n");
        }
        for kind in ["PASSIVE", "FULL", "RESTART", "TRUNCATE"] {
            side.note(kind, rows(&db, &format!("PRAGMA wal_checkpoint({kind})")));
            side.note_files(kind);
            step(side, &db, "UPDATE head SET n = -n");
        }
        assert_eq!(bumps(&db), 1);
        step(side, &db, "DROP TABLE bulk; VACUUM");
        drop(db);
        side.note_files("closed");
        assert_eq!(counter_db::verify(&stock(&side.path)), 1);
    });
}

#[test]
fn a_change_of_journal_mode_leaves_the_same_files() {
    compare_each(ON_DISK, |side, first| {
        let db = side.create("", first);
        for next in ["delete", "truncate", "persist", "wal", "memory", "off"] {
            for journal in [next, first] {
                step(side, &db, &format!("PRAGMA journal_mode = {journal}"));
                counter_db::commit(&db).unwrap();
                side.note_files("committed");
            }
        }
        assert_eq!(counter_db::verify(&db), 13);
    });
}

#[test]
fn journal_size_limit_cuts_the_file_back() {
    let modes = [("persist", "normal"), ("delete", "exclusive"), ("wal", "normal")];
    compare_each(pairs(&modes, &[0, 10_001]), |side, ((journal, locking), limit)| {
        let db = create(side, journal, locking);
        step(side, &db, BUMP);
        assert!(side.size(suffix(journal)) > Some(300_000));
        run(&db, &format!("PRAGMA journal_size_limit = {limit}; PRAGMA wal_checkpoint"));
        step(side, &db, "UPDATE head SET n = 2");
        // The WAL keeps its header and the frame that was just written.
        let least = if journal == "wal" { 32 + 24 + 4096 } else { 0 };
        assert_eq!(side.size(suffix(journal)), Some(limit.max(least)));
        step(side, &db, BUMP);
        assert_eq!(bumps(&db), 2);
    });
}

#[test]
fn a_reader_keeps_its_snapshot_and_holds_the_checkpoint_back() {
    compare(|side| {
        let (db, reader) = (create(side, "wal", "normal"), side.open(""));
        run(&reader, "PRAGMA cache_size = 10; BEGIN; SELECT * FROM head");
        for is_held in [1, 0] {
            run(&db, BUMP);
            let outcome = rows(&db, "PRAGMA wal_checkpoint(RESTART)").unwrap();
            assert_eq!(outcome[0][0], is_held.into());
            side.note("checkpoint", outcome);
            assert_eq!(bumps(&reader), if is_held == 1 { 0 } else { 2 });
            _ = reader.execute_batch("COMMIT");
        }
        // The WAL starts over, so the reader must not use the frames that it read before.
        step(side, &db, BUMP);
        run(&db, &format!("BEGIN; {BUMP}"));
        assert_eq!([&db, &reader].map(bumps), [4, 3]);
    });
}

#[test]
fn savepoints_and_failed_statements_roll_back_what_has_spilled() {
    let cases = pairs(&ON_DISK, &["COMMIT", "ROLLBACK"]);
    compare_each(cases, |side, (journal, end)| {
        let db = create(side, journal, "normal");
        run(
            &db,
            "CREATE TRIGGER last BEFORE UPDATE ON bulk WHEN new.i < -299
             BEGIN SELECT raise(ABORT, 'too far'); END",
        );
        let after = |sql: &str| {
            run(&db, sql);
            bumps(&db)
        };
        assert_eq!(after(&format!("BEGIN; SAVEPOINT a; {BUMP}; SAVEPOINT b; {BUMP}")), 2);
        assert_eq!(after("INSERT INTO bulk SELECT * FROM bulk; ROLLBACK TO b"), 1);
        assert_eq!(
            status(db.execute_batch("UPDATE bulk SET i = -rowid")),
            SQLITE_CONSTRAINT_TRIGGER
        );
        assert_eq!(after(BUMP), 2);
        assert_eq!(after("ROLLBACK TO a"), 0);
        let kept = i64::from(end == "COMMIT");
        assert_eq!(after(&format!("{BUMP}; RELEASE a; {end}")), kept);
        assert_eq!(bumps(&copy_in_stock(side, journal)), kept);
    });
}

/// Opens a copy of the files as they are now, which is what a killed process would leave.
fn copy_in_stock(side: &Side, journal: &str) -> Connection {
    for suffix in ["", suffix(journal)] {
        let copy = side.file(&format!(".copy{suffix}"));
        _ = fs::remove_file(&copy);
        if side.file(suffix).exists() {
            fs::copy(side.file(suffix), copy).unwrap();
        }
    }
    let copy = stock(&side.file(".copy"));
    run(&copy, "PRAGMA synchronous = OFF");
    assert_intact(&copy);
    copy
}

#[test]
fn a_copy_of_the_files_has_exactly_the_committed_rows() {
    let settings = [("normal", "OFF"), ("exclusive", "OFF"), ("normal", "NORMAL")];
    compare_each(pairs(&ON_DISK, &settings), |side, (journal, (locking, synchronous))| {
        let db = create(side, journal, locking);
        // With a larger cache it spills less often, and each spill may cost a sync.
        run(&db, &format!("PRAGMA synchronous = {synchronous}; PRAGMA cache_size = 40"));
        let copied_after = |sql: &str| {
            run(&db, sql);
            bumps(&copy_in_stock(side, journal))
        };
        assert_eq!(copied_after(&format!("BEGIN; {BUMP}; {BUMP}")), 0);
        assert!(side.size(suffix(journal)) > Some(100_000), "the transaction has spilled");
        assert_eq!(copied_after("COMMIT"), 2);
        // The next transaction overwrites the file from its start.
        assert_eq!(copied_after(&format!("PRAGMA wal_checkpoint; BEGIN; {BUMP}")), 2);
        assert_eq!(copied_after("ROLLBACK; UPDATE head SET n = 7"), 2);
        assert_eq!(number(&copy_in_stock(side, journal), "SELECT n FROM head"), Ok(7));
    });
}

#[test]
fn what_a_killed_stock_process_left_is_recovered() {
    compare_each(ON_DISK, |side, journal| {
        create(side, journal, "normal");
        let sql = format!(
            "PRAGMA synchronous = OFF; PRAGMA journal_mode = {journal}; PRAGMA cache_size = 10;
             {BUMP}; BEGIN; {BUMP}; INSERT INTO bulk SELECT * FROM bulk"
        );
        assert_eq!(side.elsewhere(&sql).0, SQLITE_OK);
        assert!(side.size(suffix(journal)) > Some(300_000));
        _ = fs::remove_file(side.file("-shm"));
        let reader = side.open("mode=ro");
        let expected = if journal == "wal" { SQLITE_OK } else { SQLITE_READONLY_ROLLBACK };
        assert_eq!(status(counter_db::read(&reader)), expected);
        assert_eq!(bumps(&side.open("")), 1);
        assert_eq!(bumps(&reader), 1);
        side.note_files("recovered");
    });
}

#[test]
fn a_transaction_over_two_databases_leaves_no_super_journal() {
    compare_each(["delete", "persist"], |side, journal| {
        let db = side.create("", journal);
        run(&db, &format!("ATTACH '{}' AS other", side.file(".other").display()));
        // Without syncs, SQLite uses no super-journal.
        run(&db, &format!("PRAGMA journal_mode = {journal}; PRAGMA synchronous = NORMAL"));
        for (end, tables) in [("ROLLBACK", 0), ("COMMIT", 1)] {
            step(side, &db, &format!("BEGIN; DELETE FROM head; CREATE TABLE other.t(x); {end}"));
            assert_eq!(number(&db, "SELECT count(*) FROM other.sqlite_schema"), Ok(tables));
            assert_eq!(number(&db, "SELECT count(*) FROM head"), Ok(1 - tables));
        }
    });
}

#[test]
fn the_backup_api_copies_a_database_that_changes_meanwhile() {
    compare_each(pairs(&["delete", "wal"], &["persist", "wal"]), |side, (from, to)| {
        let (writer, source) = (create(side, from, "normal"), side.open(""));
        let target = side.open_with(side.file(".backup"), OpenFlags::default()).unwrap();
        configure(&target, to, "OFF");
        run(&target, "CREATE TABLE old AS SELECT zeroblob(500000)");
        let mut steps = 0;
        back_up(&source, &target, || {
            steps += 1;
            if steps == 3 {
                run(&writer, BUMP);
            }
        });
        side.note("steps", steps);
        assert_eq!(bumps(&target), 1);
        side.note_files("copied");
        drop(target);
        let backup = stock(&side.file(".backup"));
        assert_eq!((counter_db::verify(&backup), bumps(&backup)), (1, 1));
    });
}

#[test]
fn a_link_in_place_of_the_file_is_not_followed() {
    let targets = [None, Some(""), Some("precious")];
    compare_each(pairs(&["delete", "wal"], &targets), |side, (journal, contents)| {
        side.create("", journal);
        let target = side.file(".target");
        contents.inspect(|contents| fs::write(&target, contents).unwrap());
        symlink(&target, side.file(suffix(journal))).unwrap();
        let db = side.open("");
        side.note("read", status(counter_db::read(&db)));
        assert_eq!(status(counter_db::commit(&db)), SQLITE_CANTOPEN);
        assert_eq!(system_errno(&db), libc::ELOOP);
        assert_eq!(fs::read_to_string(&target).ok().as_deref(), contents);
        fs::remove_file(side.file(suffix(journal))).unwrap();
        assert_eq!(counter_db::verify(&db), 1);
    });
}

#[test]
fn a_directory_in_place_of_the_file_is_an_error() {
    compare_each(
        [("delete", SQLITE_IOERR_READ), ("wal", SQLITE_CANTOPEN)],
        |side, (journal, code)| {
            side.create("", journal);
            fs::create_dir(side.file(suffix(journal))).unwrap();
            let db = side.open("");
            assert_eq!([status(counter_db::read(&db)), status(counter_db::commit(&db))], [code; 2]);
            fs::remove_dir(side.file(suffix(journal))).unwrap();
            assert_eq!(counter_db::verify(&db), 1);
        },
    );
}

#[test]
fn the_files_are_beside_the_target_of_a_link_to_the_database() {
    compare_each(["persist", "wal"], |side, journal| {
        side.create("", "delete");
        symlink(&side.path, side.file(".link")).unwrap();
        let db = side.open_with(side.file(".link"), OpenFlags::default()).unwrap();
        configure(&db, journal, "OFF");
        counter_db::commit(&db).unwrap();
        assert!(side.size(suffix(journal)) > Some(0));
        side.note_files("committed");
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_directory_without_write_permission_takes_no_new_file() {
    let refused = SQLITE_READONLY_DIRECTORY;
    // The journal mode that created the database, the one in use, and what reads and writes return.
    let cases = [
        ("delete", "delete", [SQLITE_OK, refused]),
        ("wal", "wal", [refused, refused]),
        ("delete", "memory", [SQLITE_OK, SQLITE_OK]),
        ("persist", "persist", [SQLITE_OK, SQLITE_OK]),
        ("persist", "delete", [SQLITE_OK, SQLITE_IOERR_DELETE]),
    ];
    unprivileged(|| {
        compare_each(cases, |side, (created, journal, expected)| {
            side.create("", created);
            set_mode(side.directory(), 0o555);
            let db = side.open("");
            _ = db.execute_batch(&format!("PRAGMA journal_mode = {journal}"));
            let codes = [status(counter_db::read(&db)), status(counter_db::commit(&db))];
            set_mode(side.directory(), 0o755);
            assert_eq!(codes, expected);
            assert_eq!(counter_db::verify(&db), if codes[1] == SQLITE_OK { 2 } else { 1 });
        });
    });
}

#[cfg(target_os = "linux")]
#[test]
fn a_journal_or_wal_without_permissions_takes_no_commit() {
    unprivileged(|| {
        compare_each(pairs(&["persist", "wal"], &[0o444, 0]), |side, (journal, mode)| {
            let db = side.create("", journal);
            int_control(&db, SQLITE_FCNTL_PERSIST_WAL, 1).unwrap();
            drop(db);
            set_mode(side.file(suffix(journal)), mode);
            let db = side.open("");
            assert_eq!(status(counter_db::read(&db)), if mode == 0 { SQLITE_CANTOPEN } else { 0 });
            let code = status(counter_db::commit(&db));
            assert_ne!(code, SQLITE_OK);
            side.note("commit", code);
            drop(db);
            side.note_files("closed");
            if side.file(suffix(journal)).exists() {
                set_mode(side.file(suffix(journal)), 0o644);
            }
            assert_eq!(counter_db::verify(&side.open("")), 1);
        });
    });
}
