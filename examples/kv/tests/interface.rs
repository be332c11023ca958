//! Limits, edges and real files.

use std::fs;
use std::io::ErrorKind;

use bufpool::sim::{Fault, OperationKind, SimDisk};

use super::{contents, open, quiet_pool};
use crate::node::compare;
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
fn keys_are_ordered_as_byte_strings() {
    // Keys share long prefixes, and end before, at and after the end of a word.
    let key =
        |len, index, byte| Vec::from_iter((0..len).map(|n| if n == index { byte } else { 1 }));
    let with_len = |len| (0..=len).flat_map(move |at| [0, 255].map(|byte| key(len, at, byte)));
    let keys = Vec::from_iter((0..18).flat_map(with_len));
    for left in &keys {
        keys.iter().for_each(|right| assert_eq!(compare(left, right), left.cmp(right)));
    }
}

/// Returns a store of 1,000 keys, at least four to a leaf, with none of its leaves in the pool.
fn cold_store(disk: &SimDisk) -> Store {
    let store = open(&quiet_pool(512), disk).unwrap();
    (0..1000_u32).for_each(|n| store.put(&n.to_be_bytes(), &[0; 450]).unwrap());
    store.close().unwrap();
    open(&quiet_pool(512), disk).unwrap()
}

#[test]
fn a_short_scan_reads_its_first_leaf_alone_and_the_next_five_together() {
    let store = cold_store(&SimDisk::new(0));
    let (before, mut scan) = (store.file().stats().pages_read, store.scan(b"", None));
    let mut pages_read = Vec::from_iter((0..24).map(|n: u32| {
        assert_eq!(scan.next_cell().unwrap().unwrap().0, n.to_be_bytes());
        store.file().stats().pages_read - before
    }));
    pages_read.dedup();
    assert_eq!(pages_read, [1, 6]);
}

#[test]
fn a_scan_fails_only_at_a_leaf_that_it_needs_and_then_ends() {
    let disk = SimDisk::new(0);
    let store = cold_store(&disk);
    store.get(&0_u32.to_be_bytes()).unwrap();
    let number = disk.operations();
    disk.fail_at(number, Fault::Io);
    assert_eq!(store.scan(b"", None).take(24).map(Result::unwrap).count(), 24);
    assert!(disk.operations() > number);

    disk.intercept(|operation| (operation.kind == OperationKind::Read).then_some(Fault::Io));
    let mut scan = store.scan(b"", None);
    assert_eq!(scan.by_ref().map_while(Result::ok).count(), 24);
    assert!(scan.next().is_none());
}

#[test]
fn put_all_reads_ahead_and_stops_at_the_first_error() {
    let store = cold_store(&SimDisk::new(0));
    let mut entries = Vec::from_iter((0..250_u32).map(|n| ((4 * n).to_be_bytes(), vec![1])));
    entries[200].1 = vec![1; MAX_VALUE + 1];
    store.put_all(&entries[..0]).unwrap();
    assert_eq!(store.put_all(&entries).unwrap_err().kind(), ErrorKind::InvalidInput);
    assert!(store.file().stats().read_ahead_used > 190);
    for (index, (key, _)) in entries.iter().enumerate() {
        let expected = if index < 200 { 1 } else { 450 };
        assert_eq!(store.get_with(key, <[u8]>::len).unwrap(), Some(expected));
    }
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
