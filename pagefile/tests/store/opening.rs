//! What creating and opening refuse, and that they then change nothing.

use std::path::Path;
use std::{fs, thread};

use pagefile::sim::{Fault, SimDisk};
use pagefile::{Device, ErrorKind, PageFile, PageStore, RawFile, Result};

use crate::support::{NAME, fill, kind, on, read, scratch, write};

#[track_caller]
fn assert_refused<T>(path: &Path, attempt: impl Fn() -> Result<T>, kind: ErrorKind, words: &str) {
    let before = fs::read(path).ok();
    let error = attempt().err().expect("refused");
    assert_eq!((error.kind(), error.path()), (kind, Some(path)), "{error}");
    assert!(error.to_string().contains(words), "{error}");
    assert!(fs::read(path).ok() == before);
}

#[test]
fn a_missing_file_or_directory() {
    let (directory, path) = scratch();
    assert_refused(&path, || PageFile::open(&path), ErrorKind::NotFound, "store");
    let read_only = PageFile::options().read_only(true);
    assert_refused(&path, || read_only.open_or_create(&path), ErrorKind::NotFound, "store");
    assert_refused(&path, || read_only.create(&path), ErrorKind::ReadOnly, "read-only");
    assert_eq!(kind(RawFile::create(path.join("below"))), ErrorKind::NotFound);
    assert_eq!(kind(RawFile::open(directory.path())), ErrorKind::InvalidInput);
}

#[test]
fn another_programs_file() {
    let (_directory, path) = scratch();
    for bytes in [&b"SQLite format 3\0"[..], &[0], &[0xab; 512], &[0; 8192], &[0xab; 20_000]] {
        fs::write(&path, bytes).unwrap();
        let open = || PageFile::open_or_create(&path);
        assert_refused(&path, open, ErrorKind::NotAPageFile, "not a page file");
        assert_refused(&path, || PageFile::create(&path), ErrorKind::AlreadyExists, "exists");
        assert_refused(&path, || RawFile::create(&path), ErrorKind::AlreadyExists, "exists");
    }
}

#[test]
fn an_empty_file_is_initialised_in_place_and_only_by_open_or_create() {
    let named = tempfile::NamedTempFile::new().unwrap();
    let (path, options) = (named.path(), PageFile::options().page_size(8192).application(7, 1));
    assert_refused(path, || options.open(path), ErrorKind::NotAPageFile, "not a page file");
    let read_only = || options.clone().read_only(true).open_or_create(path);
    assert_refused(path, read_only, ErrorKind::NotAPageFile, "not a page file");
    fill(&options.open_or_create(path).unwrap(), 3);
    assert!(named.as_file().metadata().unwrap().len() > 0, "it is the same file");
    assert_eq!(read(&options.open_or_create(path).unwrap(), &[2]).unwrap(), [1]);
}

#[test]
fn an_empty_file_is_initialised_again_after_a_crash() {
    for (seed, crash_at) in (0..30).flat_map(|seed| (0..5).map(move |at| (seed, at))) {
        let disk = SimDisk::new(seed);
        drop(disk.file(NAME));
        disk.fail_at(crash_at, Fault::Crash);
        assert!(on(&disk).open_or_create(NAME).is_err());
        let disk = disk.crash();
        fill(&on(&disk).open_or_create(NAME).unwrap(), 1);
        assert!(on(&disk).verify(NAME).unwrap().is_sound());
    }
}

#[test]
#[cfg(target_os = "linux")]
fn a_file_that_is_replaced_or_removed_while_its_lock_is_awaited() {
    for is_replaced in [true, false] {
        let (directory, path) = scratch();
        let new = directory.path().canonicalize().unwrap().join("new");
        let (old, real_path) = (PageFile::create(&path).unwrap(), path.canonicalize().unwrap());
        fill(&PageFile::create(&new).unwrap(), 5);
        let times_open = || {
            let links = fs::read_dir("/proc/self/fd").unwrap().flatten();
            links.filter(|link| fs::read_link(link.path()).is_ok_and(|to| to == real_path)).count()
        };
        let opened = thread::scope(|scope| {
            let opener = scope.spawn(|| PageFile::open(&path));
            while times_open() < 2 && !opener.is_finished() {
                thread::yield_now();
            }
            if is_replaced { fs::rename(&new, &path) } else { fs::remove_file(&path) }.unwrap();
            drop(old);
            opener.join().unwrap()
        });
        match opened.map(|file| file.page_count()).map_err(|error| error.kind()) {
            Err(ErrorKind::Locked) => eprintln!("inconclusive: the opener gave up first"),
            found => assert_eq!(found, if is_replaced { Ok(5) } else { Err(ErrorKind::NotFound) }),
        }
    }
}

#[test]
fn a_file_in_use() {
    let (_directory, path) = scratch();
    let read_only = PageFile::options().read_only(true);
    let writer = PageFile::create(&path).unwrap();
    assert_refused(&path, || PageFile::open(&path), ErrorKind::Locked, "in use");
    assert_refused(&path, || read_only.open(&path), ErrorKind::Locked, "in use");
    drop(writer);
    let _readers = [read_only.open(&path).unwrap(), read_only.open(&path).unwrap()];
    assert_refused(&path, || RawFile::open(&path), ErrorKind::Locked, "in use");
}

#[test]
fn options_that_do_not_fit() {
    let (_directory, path) = scratch();
    let options = PageFile::options;
    for (options, words) in [
        (options().page_size(256), "power of two"),
        (options().page_size(5000), "power of two"),
        (options().page_size(2 << 20), "power of two"),
        (options().device(Device::Mmap), "allow_mmap"),
    ] {
        assert_refused(&path, || options.create(&path), ErrorKind::InvalidInput, words);
    }
    options().page_size(8192).create(&path).unwrap();
    let open = || options().page_size(4096).open(&path);
    assert_refused(&path, open, ErrorKind::PageSizeMismatch, "8192, not 4096");
    assert_refused(&path, open, ErrorKind::PageSizeMismatch, "open it with page_size(8192)");
}

#[test]
fn a_newer_format_or_an_unknown_incompatible_feature() {
    let (_directory, path) = scratch();
    PageFile::create(&path).unwrap();
    let original = fs::read(&path).unwrap();
    let patch = |offset: usize| {
        let mut bytes = original.clone();
        for header in bytes.chunks_mut(4096) {
            header[offset] = 2;
            let checksum = crc_fast::crc32_iscsi(&header[..4092]);
            header[4092..].copy_from_slice(&checksum.to_le_bytes());
        }
        fs::write(&path, bytes).unwrap();
    };
    for (offset, words) in [(8, "format version 2"), (12, "algorithm 2"), (16, "features 0x2")] {
        patch(offset);
        assert_refused(&path, || PageFile::open(&path), ErrorKind::NewerFormat, words);
    }
    let mut bad_checksum = original.clone();
    (bad_checksum[8], bad_checksum[4096 + 8]) = (3, 3);
    fs::write(&path, bad_checksum).unwrap();
    assert_refused(&path, || PageFile::open(&path), ErrorKind::NewerFormat, "format version 3");
    for offset in [24, 80, 1023] {
        patch(offset);
        fill(&PageFile::open(&path).unwrap(), 1);
        assert_eq!(fs::read(&path).unwrap()[offset], 2, "a compatible feature is kept");
    }
}

#[test]
fn another_application_or_a_later_version_of_it() {
    let (_directory, path) = scratch();
    let open = |id, version| PageFile::options().application(id, version).open_or_create(&path);
    open(7, 1).unwrap();
    assert_refused(&path, || open(8, 1), ErrorKind::NotAPageFile, "application 0x00000007");
    let file = open(7, 2).unwrap();
    assert_eq!((file.application_id(), file.application_version()), (7, 1));
    file.set_application_version(2).and_then(|()| file.sync()).unwrap();
    drop(file);
    assert_refused(&path, || open(7, 1), ErrorKind::NewerFormat, "application version 2");
}

#[test]
fn every_change_to_a_read_only_file() {
    let (_directory, path) = scratch();
    fill(&PageFile::create(&path).unwrap(), 2);
    let paged = PageFile::options().read_only(true).open(&path).unwrap();
    let raw = RawFile::options().read_only(true).open(&path).unwrap();
    assert_eq!(read(&paged, &[0, 1]).unwrap(), [1, 1]);
    for store in [&paged as &dyn PageStore, &raw] {
        let changes: [&dyn Fn() -> Result<()>; 5] = [
            &|| write(store, &[0], 2),
            &|| store.allocate().map(drop),
            &|| store.allocate_at(99),
            &|| store.free(1),
            &|| store.truncate(0),
        ];
        for change in changes {
            assert_refused(&path, change, ErrorKind::ReadOnly, "reading only");
        }
        assert!(store.is_read_only() && store.sync().is_ok());
    }
}

#[test]
fn all_but_one_of_the_threads_that_race_to_create() {
    let (directory, path) = scratch();
    let outcomes = thread::scope(|scope| {
        [(); 6].map(|()| scope.spawn(|| PageFile::open_or_create(&path))).map(|t| t.join().unwrap())
    });
    let refusals = outcomes.iter().filter_map(|outcome| Some(outcome.as_ref().err()?.kind()));
    assert_eq!(Vec::from_iter(refusals), [ErrorKind::Locked; 5]);
    assert_eq!(directory.path().read_dir().unwrap().count(), 1);
}
