//! A database that is overwritten, replaced or removed between transactions, by somebody who takes
//! no lock.

use std::fs;
use std::path::Path;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread;
use std::time::{Duration, SystemTime};

use bufpool::BufferPool;
use rusqlite::types::Value;
use rusqlite::{Connection, Result};

use crate::support::*;

const SUMMARY: &str = "SELECT min(tag), max(tag), count(*) FROM t";
const CHANGE: &str = "UPDATE t SET tag = tag || '!' WHERE rowid = 1";

/// Something that happens to the file at a path.
type Event<'a> = &'a dyn Fn(&Path);

/// The bytes of a database whose rows all have `tag`, and whose change counter `commits` decides.
fn image(journal: &str, tag: &str, count: u32, commits: u32) -> Vec<u8> {
    let (_directory, path) = scratch();
    let db = stock(&path);
    db.execute_batch("PRAGMA page_size = 1024").unwrap();
    configure(&db, journal, "OFF");
    db.execute_batch(&format!(
        "CREATE TABLE t AS WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < {count})
         SELECT '{tag}' AS tag, zeroblob(300) FROM n"
    ))
    .unwrap();
    (0..commits).for_each(|commit| db.pragma_update(None, "user_version", commit).unwrap());
    drop(db);
    fs::read(path).unwrap()
}

fn summary(tag: &str, count: i64) -> Result<Vec<Vec<Value>>> {
    Ok(vec![vec![tag.to_owned().into(), tag.to_owned().into(), count.into()]])
}

/// What an old and a new connection make of `event`, and what is left in the file.
fn observe(
    open: &dyn Fn(&Path) -> Connection,
    journal: &str,
    has_written: bool,
    event: Event,
) -> Vec<Result<Vec<Vec<Value>>>> {
    let (_directory, path) = scratch();
    fs::write(&path, image(journal, "old", 50, 0)).unwrap();
    let db = open(&path);
    db.execute_batch(&format!("PRAGMA synchronous = OFF; PRAGMA journal_mode = {journal}"))
        .unwrap();
    if has_written {
        db.execute_batch(&format!("{CHANGE}; PRAGMA wal_checkpoint(TRUNCATE)")).unwrap();
    }
    rows(&db, SUMMARY).unwrap();
    event(&path);
    let mut seen = vec![rows(&db, SUMMARY), rows(&open(&path), SUMMARY)];
    seen.extend(["PRAGMA shrink_memory", SUMMARY, CHANGE, SUMMARY].map(|sql| rows(&db, sql)));
    drop(db);
    seen.extend([SUMMARY, "PRAGMA integrity_check"].map(|sql| rows(&stock(&path), sql)));
    seen
}

fn compare_with_stock(vfs: &Vfs, journals: &[&str]) {
    for journal in journals {
        let [longer, shorter, as_long, same_counter] = [(101, 5), (10, 5), (50, 5), (50, 0)]
            .map(|(count, commits)| image(journal, "new", count, commits));
        let events: [(&str, Event); 8] = [
            ("longer", &|path| fs::write(path, &longer).unwrap()),
            ("shorter", &|path| fs::write(path, &shorter).unwrap()),
            ("as long", &|path| fs::write(path, &as_long).unwrap()),
            ("empty", &|path| fs::write(path, "").unwrap()),
            ("no database", &|path| fs::write(path, "text ".repeat(999)).unwrap()),
            ("same counter and time", &|path| {
                let before = fs::metadata(path).unwrap();
                // Where timestamps are coarse, only a later tick can tell the two apart.
                while fs::metadata(path).unwrap().modified().unwrap() == before.modified().unwrap()
                {
                    fs::write(path, &same_counter).unwrap();
                }
                fs::File::open(path).unwrap().set_modified(before.modified().unwrap()).unwrap();
            }),
            ("replaced", &|path| {
                fs::write(path.with_extension("new"), &longer).unwrap();
                fs::rename(path.with_extension("new"), path).unwrap();
            }),
            ("removed", &|path| fs::remove_file(path).unwrap()),
        ];
        for (name, event) in events {
            // The header of a database in WAL mode has no counter to fall back on.
            if *journal == "wal" && name == "as long" {
                continue;
            }
            for has_written in [false, true] {
                let ours = observe(&|path| vfs.open(path), journal, has_written, event);
                let model = observe(&stock, journal, has_written, event);
                assert_eq!(ours, model, "{journal}, {name}, has written: {has_written}");
            }
        }
    }
}

#[test]
fn with_a_journal_it_is_noticed_as_in_stock_sqlite() {
    compare_with_stock(&Vfs::new(64), &["delete", "truncate", "persist", "memory", "off"]);
}

#[test]
fn with_a_log_it_is_noticed_as_in_stock_sqlite() {
    compare_with_stock(&Vfs::new(64), &["wal"]);
}

#[test]
fn it_is_noticed_with_direct_io() {
    let vfs = Vfs::with(BufferPool::builder().frames(64), direct_if_offered(true));
    compare_with_stock(&vfs, &["delete", "wal"]);
}

#[test]
fn it_is_noticed_by_a_connection_that_takes_no_locks() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    fs::write(&path, "").unwrap();
    let db = vfs.open(format!("file:{}?nolock=1", path.display()).as_ref());
    for (tag, count) in [("old", 50), ("new", 90)] {
        fs::write(&path, image("delete", tag, count, count)).unwrap();
        assert_eq!(rows(&db, SUMMARY), summary(tag, count.into()));
    }
}

#[cfg(target_os = "linux")]
#[test]
fn it_is_noticed_after_a_move() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    fs::write(&path, image("delete", "old", 50, 0)).unwrap();
    let db = vfs.open(&path);
    assert_eq!(rows(&db, SUMMARY), summary("old", 50));
    fs::rename(&path, path.with_extension("moved")).unwrap();
    fs::write(path.with_extension("moved"), image("delete", "new", 90, 1)).unwrap();
    assert_eq!(rows(&db, SUMMARY), summary("new", 90));
}

/// Only the first store to a mapped page sets the file's times. That imitates a coarse clock.
#[test]
#[allow(unsafe_code)]
fn it_is_noticed_within_one_tick_of_the_file_systems_clock() {
    use std::os::fd::AsRawFd;

    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    let [old, new] =
        [("old", 0), ("new", 1)].map(|(tag, commits)| image("delete", tag, 50, commits));
    fs::write(&path, &old).unwrap();
    let db = vfs.open(&path);
    assert_eq!(rows(&db, SUMMARY), summary("old", 50));

    let file = fs::File::options().read(true).write(true).open(&path).unwrap();
    let (len, access) = (old.len(), libc::PROT_READ | libc::PROT_WRITE);
    // SAFETY: it makes a new mapping, of an open file.
    let map = unsafe {
        libc::mmap(std::ptr::null_mut(), len, access, libc::MAP_SHARED, file.as_raw_fd(), 0)
    };
    assert_ne!(map, libc::MAP_FAILED);
    for (bytes, tag) in [(old, "old"), (new, "new")] {
        // SAFETY: the mapping and the file have `len` bytes, and nothing else refers to the
        // mapping.
        unsafe { map.cast::<u8>().copy_from(bytes[..len].as_ptr(), len) };
        assert_eq!(rows(&db, SUMMARY), summary(tag, 50));
    }
    // SAFETY: it is the mapping from above, which is not used again.
    assert_eq!(unsafe { libc::munmap(map, len) }, 0);
}

#[test]
fn other_processes_stay_locked_out() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    fs::write(&path, image("delete", "old", 50, 0)).unwrap();
    let db = vfs.open(&path);
    fs::write(&path, image("delete", "new", 90, 1)).unwrap();
    assert_eq!(rows(&db, SUMMARY), summary("new", 90));
    assert_eq!(code(rows(&stock(&path), SUMMARY)), Some(rusqlite::ErrorCode::DatabaseBusy));
    drop(db);
    assert_eq!(vfs.pool.occupancy().resident, 0);
}

#[test]
fn our_own_writes_leave_the_pages_in_the_pool() {
    for journal in ["delete", "off", "wal"] {
        let ((_directory, path), vfs) = (scratch(), Vfs::new(256));
        let (db, reader) = (vfs.open(&path), vfs.open(&path));
        db.execute_batch("PRAGMA auto_vacuum = FULL").unwrap();
        configure(&db, journal, "OFF");
        counter_db::create(&db);
        for count in 1..30 {
            // A lagging reader makes checkpoints stop half-way.
            if journal == "wal" {
                reader.execute_batch("BEGIN; SELECT * FROM head").unwrap();
            }
            counter_db::commit(&db).unwrap();
            db.execute_batch("PRAGMA wal_checkpoint").unwrap();
            assert_eq!(vfs.pool.occupancy().dirty, 0, "{journal}: it could land on another file");
            _ = reader.execute_batch("COMMIT");
            assert_eq!(counter_db::verify(&reader), count);
        }
        assert_eq!(vfs.pool.stats().pages_read, 0, "{journal}");
    }
}

#[test]
fn a_change_of_times_alone_disturbs_no_transaction() {
    let vfs = Vfs::new(12);
    for journal in ["delete", "wal"] {
        let (_directory, path) = scratch();
        let open = || {
            let db = vfs.open(&path);
            db.busy_timeout(Duration::from_secs(120)).unwrap();
            configure(&db, journal, "OFF");
            db
        };
        let (writer, readers) = (open(), [open(), open()]);
        counter_db::create(&writer);
        let (file, is_done) = (&fs::File::open(&path).unwrap(), &AtomicBool::new(false));
        thread::scope(|scope| {
            for reader in readers {
                scope.spawn(move || {
                    for _ in (0..200).take_while(|_| !is_done.load(Relaxed)) {
                        file.set_modified(SystemTime::now()).unwrap();
                        counter_db::read(&reader).unwrap();
                    }
                });
            }
            (0..60).for_each(|_| counter_db::commit(&writer).unwrap());
            is_done.store(true, Relaxed);
        });
        drop(writer);
        assert_eq!(counter_db::verify(&stock(&path)), 60);
    }
}
