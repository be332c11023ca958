//! How many descriptors a database takes, compared with stock SQLite.
#![cfg(target_os = "linux")]

use std::fs;

use crate::compare::*;
use crate::support::*;

/// The name of the file in the database's directory, for each descriptor that leads there.
fn open_files(side: &Side) -> Vec<String> {
    let directory = side.directory().canonicalize().unwrap();
    fs::read_dir("/proc/self/fd")
        .unwrap()
        .filter_map(|entry| fs::read_link(entry.unwrap().path()).ok())
        .filter_map(|target| Some(target.strip_prefix(&directory).ok()?.to_str()?.to_owned()))
        .collect()
}

/// How many descriptors the process has for the database, its journal and its WAL.
fn descriptors(side: &Side) -> [usize; 3] {
    let targets = open_files(side);
    ["test.db", "test.db-journal", "test.db-wal"].map(|name| {
        targets.iter().filter(|target| target.trim_end_matches(" (deleted)") == name).count()
    })
}

#[test]
fn each_file_takes_one_descriptor_until_the_last_close() {
    for is_direct in [false, true] {
        let cases = [("delete", [1, 0, 0], [1, 1, 0]), ("wal", [1, 0, 1], [1, 0, 1])];
        compare_with(direct_if_offered(is_direct), cases, |side, (journal, idle, writing)| {
            let db = side.create("", journal);
            assert_eq!(descriptors(side), idle);
            run(&db, &format!("BEGIN; {BULK}"));
            assert_eq!(descriptors(side), writing);
            run(&db, "COMMIT");

            let others = [side.open(""), side.open("mode=ro")];
            others.iter().for_each(|db| assert_eq!(bumps(db), 0));
            // The pool's connections share the database's descriptor.
            assert_eq!(descriptors(side)[0], if side.pool.is_some() { 1 } else { 3 });
            drop((others, db));
            assert_eq!(descriptors(side), [0; 3]);
        });
    }
}

#[test]
fn every_kind_of_connection_takes_one_descriptor_even_after_an_overwrite() {
    let queries = ["", "mode=ro", "nolock=1", "immutable=1"];
    for is_direct in [false, true] {
        compare_with(direct_if_offered(is_direct), queries, |side, query| {
            let db = side.create("", "delete");
            let small = fs::read(&side.path).unwrap();
            run(&db, BULK);
            drop(db);
            let db = side.open(query);
            assert_eq!((bumps(&db), descriptors(side)), (0, [1, 0, 0]));
            if query != "immutable=1" {
                fs::write(&side.path, small).unwrap();
                assert_eq!((counter_db::verify(&db), descriptors(side)), (1, [1, 0, 0]));
            }
            drop(db);
            assert_eq!(descriptors(side), [0; 3]);
        });
    }
}

/// A close is deferred in case it would end a lock of SQLite's own VFS in this process.
#[test]
fn few_descriptors_stay_open_for_files_that_other_processes_read() {
    compare(|side| {
        side.create("", "delete");
        let copies = Vec::from_iter((0..30).map(|n| side.file(&format!(".{n}"))));
        copies.iter().for_each(|copy| _ = fs::copy(&side.path, copy).unwrap());
        let readers = Vec::from_iter(copies.chunks(10).map(|group| {
            let sql = group.iter().enumerate().fold("BEGIN;".to_owned(), |sql, (n, copy)| {
                format!("ATTACH '{}' AS c{n}; {sql} SELECT * FROM c{n}.head;", copy.display())
            });
            side.elsewhere(&sql)
        }));
        assert!(readers.iter().all(|(code, _)| *code == 0));
        let holder = stock(&side.path);
        run(&holder, "BEGIN IMMEDIATE");

        for path in [&side.path].into_iter().chain(&copies) {
            let db =
                side.open_with(format!("file:{}?immutable=1", path.display()), Default::default());
            assert_eq!(counter_db::read(&db.unwrap()), Ok(1));
        }
        assert!((1..=17).contains(&open_files(side).len()));
        assert_eq!(side.elsewhere("BEGIN IMMEDIATE").0, rusqlite::ffi::SQLITE_BUSY);
    });
}
