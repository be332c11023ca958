//! Mistakes that users make: each gets an error that says what is wrong, and changes nothing.

use std::fs;
use std::path::{Path, PathBuf};

use bufpool::StoreErrorKind::{Corrupt, Locked, NotAPageFile, NotFound};
use bufpool::StoreErrorKind::{PageSizeMismatch, ReadOnly};
use bufpool::{BufferPool, ErrorKind, PageFile, Policy, PoolFile, Result, Strategy};
use tempfile::TempDir;

use crate::support::*;

/// A closed page file of three pages at version 2.
fn table() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let file = usual_pool().attach(PageFile::create(&path).unwrap()).unwrap();
    (0..3).for_each(|_| file.allocate().unwrap().put(2));
    file.close().unwrap();
    (directory, path)
}

fn usual_pool() -> BufferPool {
    pool(2).page_size(4096).build().unwrap()
}

fn reopen(pool: &BufferPool, path: &Path) -> Result<PoolFile> {
    pool.attach(PageFile::open(path)?)
}

#[track_caller]
fn assert_refused(pool: &BufferPool, path: &Path, kind: bufpool::StoreErrorKind, words: &str) {
    let before = fs::read(path).ok();
    let error = fails(reopen(pool, path), ErrorKind::Store(kind));
    assert_eq!(error.path(), Some(path));
    assert_says(&error, path.to_str().unwrap());
    assert_says(&error, words);
    assert!(fs::read(path).ok() == before);
}

#[test]
fn a_missing_file_a_foreign_file_and_a_file_in_use() {
    let ((directory, path), pool) = (table(), usual_pool());
    let other = directory.path().join("other");
    assert_refused(&pool, &other, NotFound, "No such file");
    fs::write(&other, "some other program's data\n".repeat(1000)).unwrap();
    assert_refused(&pool, &other, NotAPageFile, "not a page file");

    let file = reopen(&pool, &path).unwrap();
    assert_refused(&pool, &path, Locked, "in use");
    assert_eq!(get(&file, 0), 2);
}

#[test]
fn a_page_size_mismatch() {
    let (_directory, path) = table();
    let words = "4096 bytes and the pool 512; build the pool with page_size(4096)";
    assert_refused(&pool(2).build().unwrap(), &path, PageSizeMismatch, words);
    assert_eq!(get(&reopen(&usual_pool(), &path).unwrap(), 0), 2);

    // A pool that has other files can't be built anew, so the store has to give way.
    let (small, options) = (pool(2).build().unwrap(), bufpool::RawFile::options());
    let refused = small.attach(options.open(&path).unwrap()).unwrap_err();
    assert_says(&refused, "give the store's options page_size(512)");
    small.attach(options.page_size(512).open(&path).unwrap()).unwrap();
}

#[test]
fn a_page_out_of_range() {
    let (_directory, path) = table();
    let file = reopen(&usual_pool(), &path).unwrap();
    put(&file, 0..2, 3);
    for page in [3, u64::MAX] {
        let outcomes = [
            file.read(page).map(drop),
            file.write(page).map(drop),
            file.overwrite(page).map(drop),
            file.pin(page).map(drop),
            file.read_many(&[2, page]).map(drop),
            file.ring(Strategy::BulkRead).read(page).map(drop),
            file.free(page),
        ];
        for outcome in outcomes {
            let error = fails(outcome, OUT_OF_RANGE);
            assert_eq!((error.path(), error.page()), (Some(&*path), Some(page)));
            assert_says(&error, &format!("table: page {page}: out of range: the file has 3 pages"));
        }
    }
    assert_eq!((file.occupancy().dirty, file.page_count()), (2, 3), "nothing was evicted");
}

#[test]
fn an_unknown_policy() {
    let error = "lur".parse::<Policy>().unwrap_err();
    assert_says(&error, "lur");
    Policy::catalogue().iter().for_each(|kind| assert_says(&error, kind.name()));
}

#[test]
fn settings_outside_their_limits() {
    let refusals = [
        (pool(0), "not 0"),
        (pool(usize::MAX), "a pool has from 1 to"),
        (pool(1).memory(PAGE_SIZE - 1), "not 0"),
        (pool(1).page_size(0), "power of two"),
        (pool(1).page_size(1000), "not 1000"),
        (pool(1).page_size(2 << 20), "1 MiB"),
        (pool(1).io_threads(257), "at most 256"),
    ];
    for (builder, words) in refusals {
        assert_says(&fails(builder.build(), ErrorKind::InvalidInput), words);
    }
}

#[test]
fn changing_a_read_only_file() {
    let (_directory, path) = table();
    let before = fs::read(&path).unwrap();
    let store = PageFile::options().read_only(true).open(&path).unwrap();
    let file = usual_pool().attach(store).unwrap();
    let outcomes = [
        file.write(0).map(drop),
        file.try_write(0).map(drop),
        file.overwrite(0).map(drop),
        file.allocate().map(drop),
        file.pin(0).unwrap().write().map(drop),
        file.free(0),
        file.truncate(0),
        file.redo_allocate(9),
    ];
    for outcome in outcomes {
        assert_says(&fails(outcome, ErrorKind::Store(ReadOnly)), "read-only");
    }
    assert_eq!(file.read(0).unwrap().try_upgrade().unwrap_err().version(), 2);
    file.checkpoint().and_then(|()| file.close()).unwrap();
    assert!(fs::read(&path).unwrap() == before);
}

#[test]
fn a_damaged_page_is_an_error_until_it_is_overwritten() {
    let (_directory, path) = table();
    let mut bytes = fs::read(&path).unwrap();
    let mark = (1 << 32 | 2u64).to_le_bytes();
    let start = bytes.windows(64).rposition(|window| window == mark.repeat(8)).unwrap();
    bytes[start] ^= 1;
    fs::write(&path, bytes).unwrap();

    let file = reopen(&usual_pool(), &path).unwrap();
    assert_eq!(fails(file.read(1), ErrorKind::Store(Corrupt)).page(), Some(1));
    assert_eq!(Vec::from_iter(file.scan(..).map(|page| page.is_ok())), [true, false, true]);
    file.overwrite(1).unwrap().put(3);
    file.close().unwrap();
    assert!(PageFile::verify(&path).unwrap().is_sound());
}

#[test]
fn an_error_keeps_its_sense_as_an_io_error() {
    use std::io::{self, ErrorKind as Os};

    let (directory, path) = table();
    let kind = |error: bufpool::Error| io::Error::from(error).kind();
    let missing = reopen(&usual_pool(), &directory.path().join("missing"));
    assert_eq!(kind(missing.unwrap_err()), Os::NotFound);
    assert_eq!(kind(PageFile::create(&path).unwrap_err().into()), Os::AlreadyExists);
    assert_eq!(kind(pool(0).build().unwrap_err()), Os::InvalidInput);
    let other_size = pool(2).page_size(512).build().unwrap();
    assert_eq!(kind(reopen(&other_size, &path).unwrap_err()), Os::InvalidInput);
}
