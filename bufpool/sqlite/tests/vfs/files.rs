//! Registering, and opening files that are missing, foreign, read-only or moved.

use std::{fs, io};

use bufpool::{BufferPool, RawFile};
use rusqlite::{Connection, ErrorCode, OpenFlags};

use crate::support::*;

const READ_ONLY: OpenFlags = OpenFlags::SQLITE_OPEN_READ_ONLY;

#[test]
fn a_name_must_be_new_and_valid() {
    let vfs = Vfs::new(1);
    let refusal = |name| bufpool_sqlite::register(name, &vfs.pool).unwrap_err().kind();
    assert_eq!([&vfs.name, "unix"].map(refusal), [io::ErrorKind::AlreadyExists; 2]);
    assert_eq!(["", "a\0b"].map(refusal), [io::ErrorKind::InvalidInput; 2]);
}

#[test]
fn a_uri_chooses_the_vfs() {
    let ((_directory, path), vfs) = (scratch(), Vfs::new(8));
    let db = Connection::open(format!("file:{}?vfs={}", path.display(), vfs.name)).unwrap();
    db.execute_batch("PRAGMA mmap_size = 1000000").unwrap();
    counter_db::create(&db);
    assert!(vfs.pool.stats().pages_written() > 0);
    assert!(number(&db, "SELECT unixepoch()").unwrap() > 1_700_000_000);
}

#[test]
fn temporary_databases_bypass_the_pool() {
    let vfs = Vfs::new(8);
    for name in ["", ":memory:"] {
        let db = vfs.open(name.as_ref());
        db.execute_batch("PRAGMA cache_size = 2").unwrap();
        counter_db::create(&db);
        (0..10).for_each(|_| counter_db::commit(&db).unwrap());
        assert_eq!(counter_db::verify(&db), 10);
    }
    assert_eq!(vfs.pool.stats().misses, 0);
}

#[test]
fn what_is_no_database_is_refused_and_left_alone() {
    let ((directory, path), vfs) = (scratch(), Vfs::new(8));
    let refused = Some(ErrorCode::CannotOpen);
    assert_eq!(code(vfs.open_with(&path, READ_ONLY)), refused);
    assert_eq!(code(vfs.open_with(&path, OpenFlags::SQLITE_OPEN_READ_WRITE)), refused);
    assert_eq!(code(vfs.open_with(&path.join("below"), OpenFlags::default())), refused);
    assert_eq!(code(vfs.open_with(directory.path(), OpenFlags::default())), refused);
    assert!(!path.exists());

    let text = "not a database ".repeat(333);
    fs::write(&path, &text).unwrap();
    assert_eq!(code(vfs.open(&path).execute_batch(ITEMS)), Some(ErrorCode::NotADatabase));
    assert_eq!(fs::read_to_string(&path).unwrap(), text);
}

#[test]
fn a_reader_that_opens_first_does_not_hinder_a_writer() {
    let vfs = Vfs::new(8);
    for journal in ["delete", "wal"] {
        let (_directory, path) = scratch();
        configure(&stock(&path), journal, "OFF");
        counter_db::create(&stock(&path));
        let reader = vfs.open_with(&path, READ_ONLY).unwrap();
        assert_eq!(code(counter_db::commit(&reader)), Some(ErrorCode::ReadOnly));
        counter_db::commit(&vfs.open(&path)).unwrap();
        assert_eq!(counter_db::verify(&reader), 1);
        let before = fs::read(&path).unwrap();
        drop(reader);
        assert!(fs::read(&path).unwrap() == before);
        assert_eq!(counter_db::verify(&stock(&path)), 1);
    }
}

#[cfg(target_os = "linux")]
#[test]
fn a_file_without_write_permission_is_shared_with_readers_only() {
    use std::os::unix::fs::PermissionsExt;

    use rustix::thread::{CapabilitySet, capabilities, set_capabilities};

    let vfs = Vfs::new(8);
    // On a thread of its own, where root too must heed permissions.
    let test = move || {
        let mut sets = capabilities(None).unwrap();
        sets.effective = CapabilitySet::empty();
        let (directory, path) = scratch();
        let logged = directory.path().join("logged.db");
        configure(&stock(&logged), "wal", "OFF");
        let writer = stock(&path);
        counter_db::create(&writer);
        for path in [&path, &logged] {
            fs::set_permissions(path, fs::Permissions::from_mode(0o444)).unwrap();
        }
        set_capabilities(None, sets).unwrap();

        let db = vfs.open(&path);
        assert_eq!(counter_db::verify(&db), 0);
        assert_eq!(code(counter_db::commit(&db)), Some(ErrorCode::ReadOnly));
        assert_eq!(counter_db::read(&writer), Ok(0));
        assert_eq!(code(counter_db::commit(&writer)), Some(ErrorCode::DatabaseBusy));
        assert_eq!(code(counter_db::read(&vfs.open(&logged))), Some(ErrorCode::CannotOpen));
    };
    std::thread::spawn(test).join().unwrap();
}

#[test]
fn another_vfs_of_this_process_is_locked_out() {
    let ((_directory, path), first, second) = (scratch(), Vfs::new(8), Vfs::new(8));
    let holder = first.open(&path);
    counter_db::create(&holder);
    for db in [second.open(&path), stock(&path)] {
        assert_eq!(code(counter_db::read(&db)), Some(ErrorCode::DatabaseBusy));
    }
    let waiter = second.open(&path);
    drop(holder);
    assert_eq!(counter_db::verify(&waiter), 0);
}

#[test]
fn a_file_that_was_moved_takes_no_more_writes_and_its_successor_is_new() {
    let ((directory, path), vfs) = (scratch(), Vfs::new(8));
    let db = vfs.open(&path);
    counter_db::create(&db);
    fs::rename(&path, directory.path().join("elsewhere.db")).unwrap();
    assert_eq!(code(counter_db::commit(&db)), Some(ErrorCode::ReadOnly));
    assert_eq!(number(&vfs.open(&path), "SELECT count(*) FROM sqlite_schema"), Ok(0));
}

#[test]
fn direct_io_serves_pages_smaller_than_a_frame() {
    let (directory, path) = scratch();
    let options = RawFile::options().direct(true);
    let is_offered = options.create(directory.path().join("probe")).is_ok();
    let opened =
        Vfs::with(BufferPool::builder().frames(4), options).open_with(&path, OpenFlags::default());
    assert_eq!(opened.is_ok(), is_offered);
    if let Ok(db) = opened {
        db.execute_batch("PRAGMA page_size = 512; PRAGMA synchronous = OFF").unwrap();
        counter_db::create(&db);
        (0..5).for_each(|_| counter_db::commit(&db).unwrap());
        drop(db);
        assert_eq!(counter_db::verify(&stock(&path)), 5);
    }
}

#[test]
fn a_table_scan_is_read_ahead() {
    let (_directory, path) = scratch();
    let fill = "CREATE TABLE t(x);
        WITH RECURSIVE n(i) AS (SELECT 1 UNION ALL SELECT i + 1 FROM n WHERE i < 8000)
        INSERT INTO t SELECT format('%900d', i) FROM n";
    stock(&path).execute_batch(fill).unwrap();
    for is_direct in [false, true] {
        let vfs = Vfs::with(BufferPool::builder().frames(512), direct_if_offered(is_direct));
        assert_eq!(number(&vfs.open(&path), "SELECT sum(length(x)) FROM t"), Ok(8000 * 900));
        let stats = vfs.pool.stats();
        assert!((2000..2100).contains(&stats.pages_read) && stats.misses < 100, "{stats:?}");
    }
}
