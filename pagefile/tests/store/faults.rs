//! Failed, short and interrupted I/O, and what each call costs.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageStore, RawFile};

use crate::support::{GROUP, Gate, NAME, SMALL, fill, kind, on, read, record, write};

/// Creates a store on the disk or opens it.
type Open = fn(&SimDisk) -> Box<dyn PageStore>;

const STORES: [Open; 2] = [
    |disk| Box::new(on(disk).open_or_create(NAME).unwrap()),
    |disk| {
        Box::new(RawFile::options().simulated(disk).page_size(SMALL).open_or_create(NAME).unwrap())
    },
];

fn fail_all(disk: &SimDisk, kind: OperationKind, fault: Fault) {
    disk.intercept(move |operation| (operation.kind == kind).then_some(fault));
}

#[test]
fn a_failed_sync_is_final_also_for_a_thread_that_syncs_meanwhile() {
    for (open, fault) in
        STORES.into_iter().flat_map(|open| [(open, Fault::Io), (open, Fault::Full)])
    {
        let disk = SimDisk::new(0);
        let store = open(&disk);
        let pages = fill(&store, 4);
        write(&store, &pages, 2).unwrap();
        thread::scope(|scope| {
            let (gate, stall) = Gate::new(OperationKind::Sync);
            disk.intercept(move |operation| stall(operation).then_some(fault));
            let syncs = [(); 3].map(|()| scope.spawn(|| store.sync()));
            gate.wait();
            drop(gate);
            assert_eq!(syncs.map(|sync| kind(sync.join().unwrap())), [ErrorKind::SyncFailed; 3]);
        });
        assert_eq!(kind(store.sync()), ErrorKind::SyncFailed);
        assert_eq!(kind(write(&store, &pages, 3)), ErrorKind::SyncFailed);
        assert_eq!(kind(read(&store, &pages)), ErrorKind::SyncFailed, "version 2 may be lost");
        drop(store);
        open(&disk).sync().unwrap();
    }
}

#[test]
fn a_sync_covers_writes_that_returned_long_before() {
    for (open, seed) in STORES.into_iter().flat_map(|open| (0..10).map(move |seed| (open, seed))) {
        let disk = SimDisk::new(seed);
        let store = open(&disk);
        let pages = fill(&store, 8);
        write(&store, &pages, 2).unwrap();
        store.sync().unwrap();
        assert_eq!(read(&open(&disk.crash()), &pages).unwrap(), [2; 8]);
    }
}

#[test]
fn short_and_interrupted_transfers_move_every_byte() {
    for open in STORES {
        let disk = SimDisk::new(0);
        disk.intercept(|operation| match operation.number % 3 {
            0 => Some(Fault::Interrupted),
            _ => Some(Fault::Short([7, SMALL, 1500, 333][operation.number as usize % 4])),
        });
        let store = open(&disk);
        let pages = fill(&store, 9);
        write(&store, &pages[2..], 2).unwrap();
        store.sync().unwrap();
        drop(store);
        assert_eq!(read(&open(&disk), &pages).unwrap(), [1, 1, 2, 2, 2, 2, 2, 2, 2]);
    }
}

#[test]
fn a_write_of_no_bytes_is_an_error() {
    for open in STORES {
        let disk = SimDisk::new(0);
        let store = open(&disk);
        fill(&store, 1);
        fail_all(&disk, OperationKind::Write, Fault::Short(0));
        assert_eq!(kind(write(&store, &[0], 2)), ErrorKind::Io);
    }
}

#[test]
fn a_failed_read_names_its_page_and_can_be_repeated() {
    for open in STORES {
        let disk = SimDisk::new(0);
        let store = open(&disk);
        fill(&store, 9);
        for (pages, skipped) in [(&[5][..], 0), (&[8, 5, 1], 1)] {
            disk.fail_at(disk.operations() + skipped, Fault::Io);
            let error = read(&store, pages).unwrap_err();
            assert_eq!(error.to_string(), "store: page 5: simulated I/O error");
            assert_eq!(read(&store, pages).unwrap(), vec![1; pages.len()]);
        }
    }
}

#[test]
fn all_works_again_once_a_full_disk_has_space() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let mut pages = fill(&file, 4);
    pages.push(file.allocate().unwrap());
    disk.intercept(|operation| (operation.kind != OperationKind::Sync).then_some(Fault::Full));
    assert_eq!(kind(file.allocate()), ErrorKind::Full);
    assert_eq!(kind(write(&file, &pages, 2)), ErrorKind::Full);
    assert_eq!([kind(file.sync()), kind(file.sync())], [ErrorKind::Full; 2]);
    assert_eq!((file.page_count(), read(&file, &pages).unwrap()), (5, vec![1, 1, 1, 1, 0]));
    disk.clear_faults();
    write(&file, &pages, 2).unwrap();
    file.sync().unwrap();
    assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &pages).unwrap(), [2; 5]);
}

#[test]
fn a_page_that_a_failed_write_tore_survives_although_it_is_never_written_again() {
    for seed in 0..20 {
        let disk = SimDisk::new(seed);
        let file = on(&disk).create(NAME).unwrap();
        let pages = fill(&file, 20);
        disk.fail_at(disk.operations() + 2, Fault::Io);
        assert_eq!(write(&file, &[3], 2).unwrap_err().page(), Some(3));
        assert!(read(&file, &[3]).is_ok());
        (3..6).for_each(|version| write(&file, &pages[4..], version).unwrap());
        assert!(read(&on(&disk.crash()).open(NAME).unwrap(), &pages).is_ok());
    }
}

#[test]
fn a_write_that_unwinds_gives_its_slots_back() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let pages = fill(&file, 16);
    disk.intercept(|_| panic!("on cue"));
    assert!(catch_unwind(AssertUnwindSafe(|| write(&file, &pages, 2))).is_err());
    disk.clear_faults();
    write(&file, &pages, 3).unwrap();
    assert_eq!(read(&file, &pages).unwrap(), [3; 16]);
}

#[test]
fn adjacent_pages_are_merged_in_any_order() {
    for open in STORES {
        let disk = SimDisk::new(0);
        let store = open(&disk);
        fill(&store, 12);
        let reads = record(&disk, || drop(read(&store, &[9, 2, 0, 8, 1]).unwrap()));
        assert_eq!(reads, [(OperationKind::Read, 3 * SMALL), (OperationKind::Read, 2 * SMALL)]);
    }
}

#[test]
fn protection_costs_one_copy_and_one_sync_a_batch_and_new_pages_nothing() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let cost = |pages: &[u64]| {
        let operations = record(&disk, || write(&file, pages, 1).unwrap());
        let syncs =
            operations.iter().filter(|operation| operation.0 == OperationKind::Sync).count();
        (syncs, operations.iter().map(|operation| operation.1).sum::<usize>() / SMALL)
    };
    let pages: Vec<_> = (0..8200).map(|_| file.allocate().unwrap()).collect();
    assert_eq!(cost(&pages), (0, 8200));
    file.sync().unwrap();
    pages.chunks_exact(1024).for_each(|batch| assert_eq!(cost(batch), (1, 2048)));
}

#[test]
fn a_sync_writes_only_what_has_changed() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    (0..100).for_each(|group| file.allocate_at(group * GROUP).unwrap());
    file.sync().unwrap();
    assert_eq!(record(&disk, || file.sync().unwrap()), [(OperationKind::Sync, 0)]);
    file.allocate().unwrap();
    let (block, sync) = ((OperationKind::Write, 4096), (OperationKind::Sync, 0));
    assert_eq!(
        record(&disk, || file.sync().unwrap()),
        [block, sync, block, sync, block, block, sync]
    );
}

#[test]
fn a_plain_file_crashes_with_the_stores_and_loses_any_part_of_its_unsynced_writes() {
    let disk = SimDisk::new(0);
    let log = disk.file("log");
    log.write_at(&[1; 1024], 0).and_then(|()| log.sync()).unwrap();
    log.write_at(&[2; 1024], 0).unwrap();
    let sectors = |image: SimDisk| image.file("log").to_vec().into_iter().step_by(512).collect();
    let seen: std::collections::BTreeSet<Vec<u8>> =
        (0..200).map(|_| sectors(disk.crash_image())).collect();
    assert_eq!(Vec::from_iter(seen), [[1, 1], [1, 2], [2, 1], [2, 2]]);

    disk.fail_at(disk.operations(), Fault::Crash);
    assert!(on(&disk).create(NAME).is_err() && log.sync().is_err());
}
