//! Limits, edges and real files.

use std::fs;
use std::io::ErrorKind;

use bufpool::sim::SimDisk;

use super::{contents, open, quiet_pool};
use crate::store::Store;
use crate::tree::{MAX_KEY, MAX_VALUE};

#[test]
fn the_demonstration_runs() {
    let mut out = Vec::new();
    crate::demonstrate(4000, 48, &mut out).unwrap();
    assert!(String::from_utf8(out).unwrap().contains("Every result was right"));
}

#[test]
fn sizes_up_to_the_limits_are_stored_and_larger_ones_refused() {
    let store = open(&quiet_pool(8), &SimDisk::new(0)).unwrap();
    store.put(b"", b"").unwrap();
    (0..100).for_each(|n| store.put(&[n; MAX_KEY], &[n; MAX_VALUE]).unwrap());
    for (key, value) in [(MAX_KEY + 1, 0), (0, MAX_VALUE + 1)] {
        let error = store.put(&vec![0; key], &vec![0; value]).unwrap_err();
        assert_eq!(error.kind(), ErrorKind::InvalidInput);
    }
    assert_eq!(store.get(b"").unwrap(), Some(vec![]));
    assert_eq!(store.get(&[99; MAX_KEY]).unwrap(), Some(vec![99; MAX_VALUE]));
    assert!(!store.delete(&[0; 10_000]).unwrap());
    assert_eq!(contents(&store).len(), 101);
    assert_eq!(store.scan(&[50], Some(&[40])).count(), 0);
}

#[test]
fn a_scan_can_delete_what_it_finds_and_the_pages_are_freed() {
    let store = open(&quiet_pool(16), &SimDisk::new(0)).unwrap();
    (0..200).for_each(|n| store.put(&[n; MAX_KEY], &[n; 500]).unwrap());
    let scan = store.scan(b"", None);
    assert_eq!(scan.filter(|entry| store.delete(&entry.as_ref().unwrap().0).unwrap()).count(), 200);
    let file = store.file();
    let allocated = (0..file.page_count()).filter(|&page| file.is_allocated(page)).count();
    assert_eq!(allocated, super::height(&store));
}

#[test]
fn a_scan_leaves_the_rest_of_the_pool_alone() {
    let store = open(&quiet_pool(64), &SimDisk::new(0)).unwrap();
    (0..2000_u32).for_each(|n| store.put(&n.to_be_bytes(), &[0; 500]).unwrap());
    store.checkpoint().unwrap();
    let before = store.file().stats();
    assert_eq!(store.scan(b"", None).count(), 2000);
    let after = store.file().stats();
    assert!(after.ring_reuses > 400 && after.read_ahead_used > 400, "{after:?}");
    assert!(after.evictions - before.evictions < 32, "{after:?}");
}

#[test]
fn a_store_that_is_open_or_has_lost_its_log_is_refused() {
    let (directory, pool) = (tempfile::tempdir().unwrap(), quiet_pool(8));
    let (open, log) = (|| Store::open(&pool, directory.path()), directory.path().join("log"));
    let store = open().unwrap();
    store.put(b"key", b"value").unwrap();
    assert!(open().is_err());
    store.close().unwrap();

    let intact = fs::read(&log).unwrap();
    for len in [0, 512, 4096] {
        fs::write(&log, &intact[..len]).unwrap();
        assert_eq!(open().err().unwrap().kind(), ErrorKind::InvalidData);
    }
    fs::write(&log, intact).unwrap();
    let store = open().unwrap();
    assert_eq!((store.journal.replayed, store.get(b"key").unwrap()), (0, Some(b"value".to_vec())));
}
