//! New and inherited connections in a child of `fork` (rule 12).

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Barrier};
use std::{fs, thread};

use bufpool::policy::{FrameId, Frames, List, Load, Replacer};
use bufpool::{BufferPool, Policy, RawFile};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::child::{Gate, fork};
use crate::peer::alone;
use crate::support::*;

const BUSY: Option<ErrorCode> = Some(ErrorCode::DatabaseBusy);
const IO_ERROR: Option<ErrorCode> = Some(ErrorCode::SystemIoFailure);

fn open_counter_db(vfs: &Vfs, path: &Path, journal: &str) -> Connection {
    let db = vfs.open(path);
    configure(&db, journal, "OFF");
    counter_db::create(&db);
    (0..3).for_each(|_| counter_db::commit(&db).unwrap());
    db
}

fn use_new_databases(vfs: &Vfs) {
    for journal in ["delete", "persist", "wal"] {
        let (directory, path) = scratch();
        let db = open_counter_db(vfs, &path, journal);
        assert_eq!(counter_db::verify(&vfs.open(&path)), 3);
        db.execute("ATTACH ? AS other", [directory.path().join("other.db").to_str()]).unwrap();
        db.execute_batch(
            "BEGIN; CREATE TABLE other.t(x); CREATE TABLE main.t(x); COMMIT;
             PRAGMA journal_mode = delete; VACUUM",
        )
        .unwrap();
        drop(db);
        assert_eq!(files(directory.path()).len(), 2, "{journal}: a journal or log is left");
        assert_eq!(counter_db::verify(&stock(&path)), 3);
    }
}

fn files(directory: &Path) -> BTreeMap<PathBuf, Vec<u8>> {
    let paths = fs::read_dir(directory).unwrap().map(|entry| entry.unwrap().path());
    paths.map(|path| (path.clone(), fs::read(path).unwrap())).collect()
}

#[test]
fn a_child_and_a_grandchild_can_open_databases() {
    alone(|| {
        let ((directory, path), vfs) = (scratch(), Vfs::new(8));
        let db = open_counter_db(&vfs, &path, "wal");
        fork(|_| {
            use_new_databases(&vfs);
            let other_path = directory.path().join("other.db");
            let mut other = Some(open_counter_db(&vfs, &other_path, "wal"));
            fork(|_| {
                use_new_databases(&vfs);
                use_new_databases(&Vfs::new(8));
                assert_eq!(code(counter_db::commit(&other.take().unwrap())), IO_ERROR);
                assert_eq!(code(counter_db::read(&vfs.open(&path))), BUSY);
                assert_eq!(code(counter_db::read(&vfs.open(&other_path))), BUSY);
            })
            .join();
            assert_eq!(counter_db::verify(&other.unwrap()), 3);
        })
        .join();
        assert_eq!(counter_db::verify(&db), 3);
    });
}

#[test]
fn a_vfs_that_a_child_registers_on_an_inherited_pool_opens_nothing() {
    alone(|| {
        let ((_directory, path), vfs) = (scratch(), Vfs::new(8));
        fork(|_| {
            bufpool_sqlite::register("late", &vfs.pool).unwrap();
            let opened = Connection::open_with_flags_and_vfs(&path, OpenFlags::default(), "late");
            assert_eq!(code(opened), IO_ERROR);
            assert_eq!(counter_db::verify(&open_counter_db(&vfs, &path, "delete")), 3);
        })
        .join();
    });
}

#[test]
fn a_child_has_random_numbers_of_its_own() {
    alone(|| {
        let ((directory, path), vfs) = (scratch(), Vfs::new(8));
        let random = || number(&vfs.open(&path), "SELECT random()").unwrap().to_string();
        random();
        let [first, second] = ["first", "second"].map(|name| {
            let note = directory.path().join(name);
            fork(|_| fs::write(&note, random()).unwrap()).join();
            fs::read_to_string(note).unwrap()
        });
        assert_ne!(first, second);
    });
}

#[test]
fn a_child_gets_a_database_once_its_parent_has_closed_it() {
    alone(|| {
        let vfs = Vfs::new(8);
        for journal in ["delete", "wal"] {
            let (_directory, path) = scratch();
            let mut db = Some(open_counter_db(&vfs, &path, journal));
            let child = fork(|gate| {
                let own = vfs.open(&path);
                assert_eq!(code(counter_db::read(&own)), BUSY);
                gate.signal();
                gate.wait();
                counter_db::commit(&own).unwrap();
                drop(db.take());
                assert_eq!(code(counter_db::read(&stock(&path))), BUSY);
                assert_eq!(counter_db::verify(&own), 5);
            });
            child.gate.wait();
            counter_db::commit(&db.unwrap()).unwrap();
            child.gate.signal();
            child.join();
            assert_eq!(counter_db::verify(&vfs.open(&path)), 5);
        }
    });
}

#[test]
fn a_child_gets_a_database_once_its_parent_was_killed() {
    alone(|| {
        let vfs = Vfs::new(8);
        for journal in ["delete", "wal"] {
            let (_directory, path) = scratch();
            let (ours, orphans) = Gate::pair();
            let parent = fork(|gate| {
                let db = open_counter_db(&vfs, &path, journal);
                db.execute_batch(SPILL).unwrap();
                let _orphan = fork(|_| {
                    orphans.signal();
                    orphans.wait();
                    assert_eq!(counter_db::verify(&vfs.open(&path)), 3);
                    orphans.signal();
                });
                gate.wait();
            });
            drop(orphans);
            ours.wait();
            parent.kill();
            ours.signal();
            ours.wait();
            ours.wait_for_end();
        }
    });
}

/// Leaves a transaction open that has outgrown SQLite's cache, and so has written to the files.
const SPILL: &str = "BEGIN; UPDATE head SET n = n; CREATE TABLE filler AS SELECT zeroblob(100000)";

/// Forks after `before`, has the child try `attempt` and close, and checks that no file has
/// changed.
fn inherit(vfs: &Vfs, journal: &str, locking: &str, before: &str, attempt: &str) {
    let case = format!("{journal}, {locking}, after {before:?}, trying {attempt:?}");
    let (directory, path) = scratch();
    let db = open_counter_db(vfs, &path, journal);
    db.execute_batch(&format!("PRAGMA locking_mode = {locking}")).unwrap();
    counter_db::commit(&db).unwrap();
    db.execute_batch(before).unwrap();

    let (mut db, files_before) = (Some(db), files(directory.path()));
    fork(|_| {
        let db = db.take().unwrap();
        let outcome = code(db.execute_batch(attempt));
        // SQLite's own cache may suffice for the others.
        if attempt.contains("zeroblob") {
            assert_eq!(outcome, IO_ERROR, "{case}");
        }
        db.close().unwrap();
    })
    .join();
    assert!(files(directory.path()) == files_before, "{case}: the files have changed");
    assert_eq!(code(counter_db::read(&stock(&path))), BUSY, "{case}");

    let db = db.unwrap();
    if !db.is_autocommit() {
        db.execute_batch(if journal == "off" { "COMMIT" } else { "ROLLBACK" }).unwrap();
    }
    counter_db::commit(&db).unwrap();
    drop(db);
    assert_eq!(counter_db::verify(&stock(&path)), 5, "{case}");
}

fn inherit_in_every_state(journals: &[&str]) {
    let states =
        ["", "BEGIN; SELECT * FROM head", "BEGIN IMMEDIATE", "BEGIN; CREATE TABLE t(x)", SPILL];
    let attempts = [
        "",
        "COMMIT",
        "ROLLBACK",
        "INSERT INTO entries VALUES (99, zeroblob(100000), 0)",
        "PRAGMA journal_mode = delete",
        "PRAGMA wal_checkpoint(TRUNCATE)",
    ];
    let builder = BufferPool::builder().frames(8).background_writer(false);
    let vfs = Vfs::with(builder, RawFile::options());
    for journal in journals {
        for locking in ["normal", "exclusive"] {
            for before in states {
                attempts.iter().for_each(|sql| inherit(&vfs, journal, locking, before, sql));
            }
        }
    }
}

#[test]
fn an_inherited_connection_leaves_the_journal_alone() {
    alone(|| inherit_in_every_state(&["delete", "truncate", "persist"]));
}

#[test]
fn an_inherited_connection_leaves_the_log_alone() {
    alone(|| inherit_in_every_state(&["wal"]));
}

#[test]
fn an_inherited_connection_without_a_journal_leaves_the_database_alone() {
    alone(|| inherit_in_every_state(&["memory", "off"]));
}

#[test]
fn an_inherited_connection_can_neither_read_nor_commit() {
    alone(|| {
        let vfs = Vfs::new(64);
        for journal in ["delete", "wal"] {
            let (_directory, path) = scratch();
            let (writer, reader) = (open_counter_db(&vfs, &path, journal), vfs.open(&path));
            assert_eq!(counter_db::read(&reader), Ok(3));
            writer.execute_batch("BEGIN; CREATE TABLE t(x)").unwrap();
            fork(|_| {
                assert_eq!(code(counter_db::read(&reader)), IO_ERROR);
                assert_eq!(code(writer.execute_batch("COMMIT")), IO_ERROR);
            })
            .join();
            writer.execute_batch("COMMIT").unwrap();
            assert_eq!(number(&reader, "SELECT count(*) FROM t"), Ok(0));
        }
    });
}

#[test]
fn an_inherited_connection_leaves_the_childs_own_journal_alone() {
    alone(|| {
        let builder = BufferPool::builder().frames(8).background_writer(false);
        let ((directory, path), vfs) = (scratch(), Vfs::with(builder, RawFile::options()));
        let mut db = Some(open_counter_db(&vfs, &path, "delete"));
        db.as_ref().unwrap().execute_batch("BEGIN IMMEDIATE; SELECT * FROM head").unwrap();
        let child = fork(|gate| {
            gate.wait();
            let own = vfs.open(&path);
            own.execute_batch(&format!("PRAGMA cache_size = 10; {SPILL}")).unwrap();
            let before = files(directory.path());
            assert_eq!(code(db.take().unwrap().execute_batch("UPDATE head SET n = 9")), IO_ERROR);
            assert!(files(directory.path()) == before);
            own.execute_batch("ROLLBACK").unwrap();
            assert_eq!(counter_db::verify(&own), 3);
        });
        drop(db);
        child.gate.signal();
        child.join();
    });
}

#[test]
fn an_inherited_connection_leaves_temporary_files_alone() {
    alone(|| {
        let mut db = Some(open_counter_db(&Vfs::new(8), "".as_ref(), "delete"));
        db.as_ref().unwrap().execute_batch(SPILL).unwrap();
        fork(|_| {
            let db = db.take().unwrap();
            let sql = "UPDATE entries SET body = zeroblob(100000)";
            assert_eq!(code(db.execute_batch(sql)), IO_ERROR);
        })
        .join();
        let db = db.unwrap();
        db.execute_batch("COMMIT").unwrap();
        assert_eq!(counter_db::verify(&db), 3);
    });
}

/// A FIFO policy. Once armed, it stalls the next thread that removes a page, between two barriers.
struct Stalling {
    queue: List,
    stall: Arc<(AtomicBool, Barrier)>,
}

impl Replacer for Stalling {
    fn on_load(&mut self, _: Frames<'_>, frame: FrameId, _: Load) {
        self.queue.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _: Load) -> Option<FrameId> {
        self.queue.last_evictable(frames)
    }

    fn on_remove(&mut self, _: Frames<'_>, frame: FrameId) {
        let (is_armed, meeting) = &*self.stall;
        if is_armed.swap(false, Relaxed) {
            meeting.wait();
            meeting.wait();
        }
        self.queue.remove(frame);
    }
}

#[test]
fn a_child_needs_no_lock_that_a_thread_of_its_parent_held() {
    alone(|| {
        let stall = Arc::new((AtomicBool::new(false), Barrier::new(2)));
        let policy = Policy::custom("stalling", {
            let stall = Arc::clone(&stall);
            move |frames| Stalling { queue: List::new(frames), stall: Arc::clone(&stall) }
        });
        let vfs = Vfs::with(BufferPool::builder().frames(64).policy(policy), RawFile::options());
        let (directory, path) = scratch();
        let mut db = Some(open_counter_db(&vfs, &path, "wal"));
        let closing = open_counter_db(&vfs, &directory.path().join("closing.db"), "delete");
        let (is_armed, meeting) = &*stall;
        is_armed.store(true, Relaxed);
        // It stalls with the locks on the open databases and on the pool's directory.
        let closer = thread::spawn(move || drop(closing));
        meeting.wait();
        fork(|_| {
            assert_eq!(code(counter_db::commit(&db.take().unwrap())), IO_ERROR);
            use_new_databases(&vfs);
        })
        .join();
        meeting.wait();
        closer.join().unwrap();
        assert_eq!(counter_db::verify(&db.unwrap()), 3);
    });
}
