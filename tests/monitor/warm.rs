//! Warm restart.

use std::fs;
use std::path::PathBuf;
use std::sync::Arc;

use bufpool::{BufferPool, ErrorKind, PageFile, Policy, StoreErrorKind, Strategy};
use tempfile::TempDir;

use crate::support::{Numbered, pool_with, read, resident, table};

/// `table` 7, `index` 2³² + 1, `table` 3, `index` 0. It must load for ever.
const VERSION_1: &[u8] = include_bytes!("hot-pages-v1.bin");
const FAR: u64 = (1 << 32) + 1;

fn place() -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("hot");
    (directory, path)
}

#[test]
fn a_list_of_version_1_loads_and_is_what_we_write() {
    let ((_directory, list), (pool, file)) = (place(), table(8, 10));
    let index = pool.attach(Numbered::new("index", FAR + 1)).unwrap();
    fs::write(&list, VERSION_1).unwrap();
    assert_eq!(pool.load_hot_pages(&list).wait().unwrap(), 4);
    assert!(resident(&file) == [3, 7] && index.is_resident(0) && index.is_resident(FAR));

    for (file, number) in [(&index, 0), (&file, 3), (&index, FAR), (&file, 7)] {
        read(file, [number]);
        read(file, [number]);
    }
    assert_eq!(pool.save_hot_pages(&list).unwrap(), 4);
    assert_eq!(fs::read(&list).unwrap(), VERSION_1);
}

#[test]
fn the_pages_come_back_in_order_under_every_policy() {
    let (_directory, list) = place();
    for kind in Policy::catalogue() {
        let start = || {
            let (pool, store) =
                (pool_with(200, kind.name().parse().unwrap()), Numbered::new("t", 1000));
            (pool.attach(Arc::clone(&store)).unwrap(), store)
        };
        let (file, _) = start();
        read(&file, (0..600).map(|request| request * 7 % 500));
        let before = resident(&file);
        assert_eq!(file.pool().save_hot_pages(&list).unwrap(), 200);

        // The second restart comes before any page was used.
        for _ in 0..2 {
            let (file, store) = start();
            assert_eq!(file.pool().load_hot_pages(&list).wait().unwrap(), 200);
            assert_eq!(*store.reads.lock(), before, "{}", kind.name());
            file.pool().save_hot_pages(&list).unwrap();
            read(&file, before.clone());
            assert_eq!(file.stats().misses, 0);
        }
    }
}

#[test]
fn a_smaller_pool_gets_the_hottest_and_loses_nothing() {
    let (_directory, list) = place();
    for policy in ["lru", "gclock", "lru-k"] {
        let pool = pool_with(100, policy.parse().unwrap());
        let file = pool.attach(Numbered::new("table", 1000)).unwrap();
        read(&file, (0..50).chain(20..30).chain(20..30));
        assert_eq!(file.ring(Strategy::BulkRead).scan(500..600).count(), 100);
        assert_eq!(pool.save_hot_pages(&list).unwrap(), 50, "a ring's pages are left out");

        let (pool, file) = table(12, 1000);
        read(&file, [900, 901]);
        assert_eq!(pool.load_hot_pages(&list).wait().unwrap(), 10);
        assert_eq!(resident(&file), (20..30).chain([900, 901]).collect::<Vec<_>>(), "{policy}");
    }
}

#[test]
fn a_stale_list_brings_only_what_exists_as_it_is_now() {
    let (directory, list) = place();
    let pool = BufferPool::builder().frames(16).build().unwrap();
    let paths = ["kept", "gone"].map(|name| directory.path().join(name));
    let [file, gone] =
        paths.each_ref().map(|path| pool.attach(PageFile::create(path).unwrap()).unwrap());
    (0..6).for_each(|_| drop((file.allocate().unwrap(), gone.allocate().unwrap())));
    assert_eq!(pool.save_hot_pages(&list).unwrap(), 12);
    file.write(0).unwrap()[0] = 9;
    file.free(2).and(file.truncate(5)).and(file.close()).and(gone.close()).unwrap();

    let file = pool.attach(PageFile::open(&paths[0]).unwrap()).unwrap();
    file.write(1).unwrap()[0] = 8;
    assert_eq!(pool.load_hot_pages(&list).wait().unwrap(), 3);
    assert_eq!(resident(&file), [0, 1, 3, 4]);
    assert_eq!([0, 1].map(|number| file.read(number).unwrap()[0]), [9, 8]);
}

#[test]
fn a_missing_or_damaged_list_loads_nothing() {
    let ((directory, list), (pool, file)) = (place(), table(8, 10));
    assert_eq!(pool.load_hot_pages(&list).wait().unwrap(), 0);
    assert!(pool.load_hot_pages(directory.path()).wait().is_err());
    for at in 0..VERSION_1.len() {
        let mut flipped = VERSION_1.to_vec();
        flipped[at] ^= 0x80;
        let kind = if (8..12).contains(&at) {
            StoreErrorKind::NewerFormat
        } else {
            StoreErrorKind::Corrupt
        };
        for (bytes, kind) in [(&flipped[..], kind), (&VERSION_1[..at], StoreErrorKind::Corrupt)] {
            fs::write(&list, bytes).unwrap();
            let error = pool.load_hot_pages(&list).wait().unwrap_err();
            assert_eq!((error.kind(), error.path()), (ErrorKind::Store(kind), Some(&*list)));
        }
    }
    assert_eq!(file.stats().pages_read, 0);
}

#[test]
fn a_failed_save_keeps_the_old_list_and_never_replaces_a_table() {
    let (directory, list) = place();
    let (pool, path) =
        (BufferPool::builder().frames(4).build().unwrap(), directory.path().join("t"));
    let _file = pool.attach(PageFile::create(&path).unwrap()).unwrap();
    let error = pool.save_hot_pages(directory.path().join("./t")).unwrap_err();
    assert_eq!(error.kind(), ErrorKind::InvalidInput);

    fs::write(&list, VERSION_1).unwrap();
    fs::create_dir(directory.path().join("hot.new")).unwrap();
    assert_eq!(pool.save_hot_pages(&list).unwrap_err().path(), Some(&*list));
    assert_eq!(fs::read(&list).unwrap(), VERSION_1);
}

#[test]
fn the_load_runs_in_the_background_and_ends_with_the_pool() {
    let ((_directory, list), (pool, file)) = (place(), table(5000, 5000));
    read(&file, 0..5000);
    pool.save_hot_pages(&list).unwrap();

    let (pool, store) = (pool_with(6000, Policy::lru()), Numbered::new("table", 5000));
    let file = pool.attach(Arc::clone(&store)).unwrap();
    let other = pool.attach(Numbered::new("other", 10)).unwrap();
    let stall = store.reads.lock();
    let warmup = pool.load_hot_pages(&list);
    read(&other, 0..10);
    assert!(!warmup.is_finished());
    drop(stall);
    file.close().unwrap();
    assert_eq!((Arc::strong_count(&store), pool.occupancy().resident), (1, 10));
    drop((file, other, pool));
    assert!(warmup.is_finished());
}

#[test]
fn a_save_during_the_warm_up_keeps_the_pages_that_are_still_to_come() {
    let ((_directory, list), (pool, file)) = (place(), table(1000, 2000));
    read(&file, (0..1000).map(|request| request * 7 % 2000));
    pool.save_hot_pages(&list).unwrap();
    let before = fs::read(&list).unwrap();

    let (pool, store) = (pool_with(1000, Policy::lru()), Numbered::new("table", 2000));
    let _file = pool.attach(Arc::clone(&store)).unwrap();
    let stalled = store.reads.lock();
    let warmup = pool.load_hot_pages(&list);
    assert_eq!(pool.save_hot_pages(&list).unwrap(), 1000);
    drop(stalled);
    assert!(fs::read(&list).unwrap() == before && warmup.wait().unwrap() == 1000);
}
