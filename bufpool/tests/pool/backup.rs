//! Backing up a file that is attached.

use bufpool::{ErrorKind, PageFile, PoolFile, StoreErrorKind};
use pagefile::sim::{Fault, OperationKind, SimDisk};

use crate::support::*;

/// A file of 20 pages at version 1, and a way to open others on its disk.
fn table(disk: &SimDisk) -> (PoolFile, impl Fn(&str) -> PoolFile + use<>) {
    let options = PageFile::options().page_size(PAGE_SIZE).simulated(disk);
    let open = move |name: &str| {
        pool(8).build().unwrap().attach(options.open_or_create(name).unwrap()).unwrap()
    };
    let file = open("table");
    (0..20).for_each(|_| file.allocate().unwrap().put(1));
    file.checkpoint().unwrap();
    (file, open)
}

#[test]
fn it_writes_no_page_of_the_pool_evicts_none_and_waits_for_no_guard() {
    let (file, open) = table(&SimDisk::new(0));
    put(&file, [0], 2);
    let mut guard = file.write(1).unwrap();
    guard.put(2);
    let before = (file.stats(), Vec::from_iter(file.pool().frames()));
    file.backup("copy").unwrap();
    assert_eq!((file.stats(), Vec::from_iter(file.pool().frames())), before);
    let copy = open("copy");
    assert!((0..20).all(|page| get(&copy, page) == 1));
}

#[test]
fn a_copy_that_cannot_be_synced_does_the_file_no_harm() {
    let disk = SimDisk::new(0);
    let (file, _) = table(&disk);
    disk.intercept(|it| {
        (it.kind == OperationKind::Sync && it.path.ends_with("copy")).then_some(Fault::Io)
    });
    assert_eq!(fails(file.backup("copy"), IO).path(), Some("copy".as_ref()));
    put(&file, [0], 2);
    file.checkpoint().unwrap();
}

#[test]
fn a_file_whose_sync_has_failed_a_closed_one_and_a_store_without_backups_refuse() {
    let disk = SimDisk::new(0);
    let (file, _) = table(&disk);
    disk.fail_at(disk.operations(), Fault::Io);
    fails(file.sync(), SYNC_FAILED);
    fails(file.backup("copy"), SYNC_FAILED);
    let (file, _) = open(pool(2), 2);
    fails(file.backup("copy"), ErrorKind::Store(StoreErrorKind::Unsupported));
    file.close().unwrap();
    fails(file.backup("copy"), ErrorKind::Closed);
}
