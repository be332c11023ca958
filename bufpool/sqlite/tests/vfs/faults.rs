//! Failing disks and panics. The database is on a simulated disk, and its journal on the real one.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicI64;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::policy::{FrameId, Frames, List, Load, Replacer};
use bufpool::sim::{Fault, OperationKind, SimDisk};
use bufpool::{BufferPool, Policy, RawFile};
use rusqlite::{ErrorCode, OpenFlags, Result, ffi};
use tempfile::TempDir;

use crate::peer::{MARK, Peer, assignment};
use crate::support::*;

/// Without a background writer, the disk's operations come in a fixed order.
fn simulated(disk: &SimDisk, frames: usize) -> Vfs {
    let builder = BufferPool::builder().frames(frames).background_writer(false);
    Vfs::with(builder, RawFile::options().simulated(disk))
}

/// A counter_db of three commits.
fn prepare(disk: &SimDisk, vfs: &Vfs, journal: &str) -> (TempDir, PathBuf) {
    let (directory, _) = scratch();
    let path = directory.path().canonicalize().unwrap().join("test.db");
    let file = disk.file(&path);
    let db = vfs.open(&path);
    configure(&db, journal, "OFF");
    counter_db::create(&db);
    (0..3).for_each(|_| counter_db::commit(&db).unwrap());
    drop(db);
    file.sync().unwrap();
    (directory, path)
}

/// Commits twice, and returns the commits that were acknowledged and the first error.
fn work(vfs: &Vfs, path: &Path, synchronous: &str) -> (i64, Result<()>) {
    let mut commits = 0;
    let outcome = vfs.open_with(path, OpenFlags::default()).and_then(|db| {
        db.execute_batch(&format!("PRAGMA synchronous = {synchronous}; PRAGMA cache_size = 5"))?;
        (0..2).try_for_each(|_| {
            counter_db::commit(&db)?;
            commits += 1;
            db.execute_batch("PRAGMA wal_checkpoint")
        })
    });
    (commits, outcome)
}

/// Lets `fault` strike each operation in turn, once or from then on.
fn fail_each_operation(journal: &str, synchronous: &str, fault: Fault, lasts: bool) {
    let mut errors = 0;
    let (mut disk, frames) = (SimDisk::new(1), if lasts { 6 } else { 64 });
    let mut vfs = simulated(&disk, frames);
    for step in 0.. {
        let (_directory, path) = prepare(&disk, &vfs, journal);
        let first = disk.operations() + step;
        disk.intercept(move |operation| {
            (operation.number == first || lasts && operation.number > first).then_some(fault)
        });
        let (commits, outcome) = work(&vfs, &path, synchronous);
        let has_struck = disk.operations() > first;
        disk.clear_faults();
        assert_eq!(vfs.pool.occupancy().resident, 0);
        if fault == Fault::Crash {
            disk = disk.crash();
            vfs = simulated(&disk, frames);
        }
        // An error may come after the point of no return.
        let possible = 3 + commits..=3 + commits + i64::from(outcome.is_err());
        let found = counter_db::verify(&vfs.open(&path));
        assert!(possible.contains(&found), "step {step}: {found} commits after {outcome:?}");
        match code(outcome) {
            None if !has_struck => break,
            None => {}
            Some(ErrorCode::SystemIoFailure) => errors += 1,
            Some(ErrorCode::DiskFull) if fault == Fault::Full => errors += 1,
            Some(other) => panic!("step {step}: {other:?}"),
        }
    }
    assert!(errors >= 4, "only {errors} errors were reported");
}

#[test]
fn an_io_error_loses_no_commit() {
    for journal in ["delete", "wal"] {
        fail_each_operation(journal, "NORMAL", Fault::Io, false);
        fail_each_operation(journal, "OFF", Fault::Io, true);
    }
}

#[test]
fn a_full_disk_loses_no_commit() {
    for journal in ["delete", "wal"] {
        fail_each_operation(journal, "OFF", Fault::Full, true);
    }
}

#[test]
fn a_power_cut_loses_no_synced_commit() {
    for journal in ["delete", "wal"] {
        fail_each_operation(journal, "NORMAL", Fault::Crash, false);
    }
}

fn extended_code(outcome: Result<()>) -> i32 {
    outcome.unwrap_err().sqlite_error().unwrap().extended_code.into()
}

fn fail_every(disk: &SimDisk, kind: OperationKind, fault: Fault) {
    disk.intercept(move |operation| (operation.kind == kind).then_some(fault));
}

#[test]
fn a_connection_goes_on_once_there_is_space() {
    let disk = SimDisk::new(2);
    let vfs = simulated(&disk, 64);
    let (_directory, path) = prepare(&disk, &vfs, "delete");
    let db = vfs.open(&path);
    fail_every(&disk, OperationKind::Write, Fault::Full);
    assert_eq!(extended_code(counter_db::commit(&db)), ffi::SQLITE_FULL);
    disk.clear_faults();
    counter_db::commit(&db).unwrap();
    assert_eq!(counter_db::verify(&db), 4);
}

/// Such pages could later be written over a backup that has been restored.
#[test]
fn pages_that_cannot_be_written_do_not_outlast_the_last_lock() {
    let disk = SimDisk::new(4);
    let vfs = simulated(&disk, 64);
    let (_directory, path) = prepare(&disk, &vfs, "delete");
    let db = vfs.open(&path);
    fail_every(&disk, OperationKind::Write, Fault::Io);
    assert_eq!(code(counter_db::commit(&db)), Some(ErrorCode::SystemIoFailure));
    assert_eq!(vfs.pool.occupancy().dirty, 0);
    disk.clear_faults();
    assert_eq!(counter_db::verify(&db), 3);
}

/// SQLite considers those pages checkpointed, and will not copy them again.
#[test]
fn pages_of_a_partial_checkpoint_wait_until_they_can_be_written() {
    let disk = SimDisk::new(5);
    let vfs = simulated(&disk, 64);
    let (_directory, path) = prepare(&disk, &vfs, "wal");
    let (writer, reader) = (vfs.open(&path), vfs.open(&path));
    counter_db::commit(&writer).unwrap();
    reader.execute_batch("BEGIN; SELECT * FROM head").unwrap();
    writer.execute_batch("CREATE TABLE later(x)").unwrap();
    fail_every(&disk, OperationKind::Write, Fault::Io);
    writer.execute_batch("PRAGMA wal_checkpoint").unwrap();
    drop(writer);
    reader.execute_batch("COMMIT").unwrap();
    std::fs::File::open(&path).unwrap().set_modified(std::time::UNIX_EPOCH).unwrap();
    assert_eq!(counter_db::verify(&reader), 4);
    assert!(vfs.pool.occupancy().dirty > 0);
    disk.clear_faults();
    drop(reader);
    assert_eq!(counter_db::verify(&vfs.open(&path)), 4);
}

#[test]
fn a_failed_sync_is_final_until_the_file_is_reopened() {
    let disk = SimDisk::new(3);
    let vfs = simulated(&disk, 64);
    let (_directory, path) = prepare(&disk, &vfs, "delete");
    let db = vfs.open(&path);
    fail_every(&disk, OperationKind::Sync, Fault::Io);
    assert_eq!(extended_code(counter_db::commit(&db)), ffi::SQLITE_IOERR_FSYNC);
    disk.clear_faults();
    assert_eq!(code(counter_db::commit(&db)), Some(ErrorCode::SystemIoFailure));
    drop(db);
    assert_eq!(counter_db::verify(&vfs.open(&path)), 3);
}

#[test]
fn with_synchronous_off_nothing_is_synced() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(64));
    let db = vfs.open(&path);
    configure(&db, "wal", "OFF");
    counter_db::create(&db);
    drop(db);
    assert_eq!(vfs.pool.stats().syncs, 0);
}

/// A FIFO policy that panics when its countdown, `fuse`, reaches zero.
struct PanickingPolicy {
    queue: List,
    fuse: Arc<AtomicI64>,
}

impl Replacer for PanickingPolicy {
    fn on_load(&mut self, _: Frames<'_>, frame: FrameId, _: Load) {
        self.queue.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _: Load) -> Option<FrameId> {
        assert_ne!(self.fuse.fetch_sub(1, Relaxed), 0, "as the test intends");
        self.queue.last_evictable(frames)
    }

    fn on_remove(&mut self, _: Frames<'_>, frame: FrameId) {
        self.queue.remove(frame);
    }
}

/// A panic that reached C would abort the process.
#[test]
fn a_panicking_policy_loses_no_commit() {
    let (_directory, path) = scratch();
    counter_db::create(&stock(&path));
    let mut expected = 0;
    for victims in 0..12 {
        let fuse = Arc::new(AtomicI64::new(victims));
        let policy = Policy::custom("explosive", {
            let fuse = Arc::clone(&fuse);
            move |frames| PanickingPolicy { queue: List::new(frames), fuse: Arc::clone(&fuse) }
        });
        let builder = BufferPool::builder().frames(2).policy(policy).background_writer(false);
        let vfs = Vfs::with(builder, RawFile::options());
        while fuse.load(Relaxed) >= 0 {
            let (commits, outcome) = work(&vfs, &path, "OFF");
            assert!(matches!(code(outcome), None | Some(ErrorCode::SystemIoFailure)));
            expected += commits;
        }
        assert_eq!(counter_db::verify(&stock(&path)), expected);
    }
}

#[test]
#[allow(unsafe_code)]
fn the_cause_of_a_failure_is_in_the_error_log() {
    use std::ffi::{CStr, c_char, c_int, c_void};
    use std::sync::Mutex;

    static LOG: Mutex<String> = Mutex::new(String::new());
    unsafe extern "C" fn append(_: *mut c_void, _code: c_int, message: *const c_char) {
        // SAFETY: SQLite passes a C string.
        LOG.lock().unwrap().push_str(&unsafe { CStr::from_ptr(message) }.to_string_lossy());
    }
    // Setting the log must not race with SQLite's use of it, so this runs in a process of its own.
    if assignment().is_none() {
        let test = "faults::the_cause_of_a_failure_is_in_the_error_log";
        let log = Peer::spawn(test, "unused".as_ref(), "").hear().unwrap();
        return assert!(
            log.contains("bufpool: ") && log.contains("100%s: Is a directory"),
            "{log}"
        );
    }
    let callback = append as unsafe extern "C" fn(_, _, _);
    // SAFETY: the option takes such a function and its context, and no other thread uses SQLite.
    unsafe {
        ffi::sqlite3_config(ffi::SQLITE_CONFIG_LOG, callback, std::ptr::null_mut::<c_void>())
    };
    let (directory, _) = scratch();
    let path = directory.path().join("100%s");
    std::fs::create_dir(&path).unwrap();
    Vfs::new(1).open_with(&path, OpenFlags::default()).unwrap_err();
    drop(directory);
    println!("{MARK}{}", LOG.lock().unwrap());
}
