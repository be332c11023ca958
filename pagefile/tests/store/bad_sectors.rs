//! Blocks that can't be read, and writes that exist only in the OS page cache.

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageStore};

use crate::support::{NAME, SMALL, flip, kind, listed, offset, on, read, record, table, write};

const SLOT_0: u64 = 16384;

#[test]
fn an_unreadable_header_map_or_slot_loses_nothing_and_is_repaired() {
    for at in [0, 4096, 8192, 12288, SLOT_0, SLOT_0 + 9 * SMALL as u64] {
        let (disk, pages) = table(0, 32);
        disk.file(NAME).make_unreadable(at + 600);
        let report = on(&disk).verify(NAME).unwrap();
        let [damage] = &report.damage[..] else { panic!("{report:?}") };
        assert!(damage.is_repairable && damage.problem.contains("unreadable"), "{damage}");
        for read_only in [true, false] {
            let file = on(&disk).read_only(read_only).open(NAME).unwrap();
            assert_eq!(read(&file, &pages).unwrap(), [1; 32]);
        }
        assert_eq!(listed(&disk.crash()), [""; 0]);
    }
}

#[test]
fn an_unreadable_slot_does_not_hide_the_copies_beside_it() {
    let (disk, pages) = table(0, 8);
    write(&on(&disk).open(NAME).unwrap(), &pages, 2).unwrap();
    disk.file(NAME).make_unreadable(SLOT_0);
    flip(&disk, offset(1));
    disk.file(NAME).make_unreadable(offset(2));
    assert_eq!(read(&on(&disk).open(NAME).unwrap(), &pages).unwrap(), [2; 8]);
}

#[test]
fn a_slot_that_becomes_readable_again_does_not_undo_later_writes() {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    write(&file, &[0, 1, 2, 3], 2).unwrap();
    drop(file);
    let slots = SLOT_0..SLOT_0 + 4 * SMALL as u64;
    disk.intercept(move |it| {
        (it.kind == OperationKind::Read && slots.contains(&it.offset)).then_some(Fault::Io)
    });
    let file = on(&disk).torn_write_protection(false).open(NAME).unwrap();
    disk.clear_faults();
    write(&file, &[3], 3).and_then(|()| file.sync()).unwrap();
    assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &[3]).unwrap(), [3]);
}

#[test]
fn a_writer_does_not_give_up_a_block_whose_copies_are_both_unreadable() {
    for pair in [0, 8192] {
        let (disk, pages) = table(0, 8);
        disk.intercept(move |it| {
            let is_of_pair = it.kind == OperationKind::Read && it.offset / 8192 == pair / 8192;
            is_of_pair.then_some(Fault::Io)
        });
        assert_eq!(kind(on(&disk).open(NAME)), ErrorKind::Io);
        disk.clear_faults();
        assert_eq!(read(&on(&disk).open(NAME).unwrap(), &pages).unwrap(), [1; 8]);
    }
}

#[test]
fn recovery_does_not_trust_the_os_page_cache_after_a_failed_sync() {
    let mut lost_writes = 0;
    for seed in 0..40 {
        let (disk, pages) = table(seed, 8);
        let file = on(&disk).open(NAME).unwrap();
        write(&file, &pages, 2).unwrap();
        disk.fail_at(disk.operations(), Fault::StaleCache);
        assert_eq!(kind(file.sync()), ErrorKind::SyncFailed);
        drop(file);
        lost_writes +=
            usize::from(disk.crash_image().file(NAME).to_vec() != disk.file(NAME).to_vec());

        // Redo finds the pages up to date, and the WAL is truncated after the next sync.
        let file = on(&disk).open(NAME).unwrap();
        assert_eq!(read(&file, &pages).unwrap(), [2; 8]);
        file.sync().unwrap();
        assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &pages).unwrap(), [2; 8]);
    }
    assert!(lost_writes > 20, "{lost_writes}");
}

#[test]
fn a_copy_that_a_later_one_has_superseded_is_retired_for_good() {
    for (seed, bad_header) in
        (0..60).flat_map(|seed| [None, Some(0), Some(4096)].map(|at| (seed, at)))
    {
        let (disk, _) = table(seed, 32);
        let file = on(&disk).open(NAME).unwrap();
        write(&file, &[0, 1, 2, 3, 4, 5], 2).unwrap();
        [&[5][..], &[8], &[9], &[10, 11, 12]]
            .iter()
            .for_each(|pages| write(&file, pages, 3).unwrap());
        [4, 13, 14, 15, 16].iter().for_each(|&page| write(&file, &[page], 4).unwrap());
        file.sync().unwrap();
        drop(file);
        let disk = bad_header.map_or_else(|| disk.crash(), |_| disk.clone());
        bad_header.inspect(|&at| flip(&disk, at));
        flip(&disk, offset(4));
        assert_eq!(kind(read(&on(&disk).open(NAME).unwrap(), &[4])), ErrorKind::Corrupt);
    }
}

#[test]
fn retiring_copies_takes_a_sync_only_if_a_page_may_have_two() {
    let syncs_after = |batches: &[&[u64]]| {
        let (disk, _) = table(0, 8);
        let file = on(&disk).open(NAME).unwrap();
        batches.iter().for_each(|pages| write(&file, pages, 2).unwrap());
        let operations = record(&disk, || file.sync().unwrap());
        operations.iter().filter(|(kind, _)| *kind == OperationKind::Sync).count()
    };
    assert_eq!([syncs_after(&[&[1, 2], &[3]]), syncs_after(&[&[1, 2], &[2]])], [1, 2]);
}

#[test]
fn a_failed_sync_loses_writes_that_the_cache_still_shows() {
    let disk = SimDisk::new(3);
    let log = disk.file("log");
    log.write_at(&[1; 1 << 16], 0).and_then(|()| log.sync()).unwrap();
    log.write_at(&[2; 1 << 16], 0).unwrap();
    disk.fail_at(disk.operations(), Fault::StaleCache);
    assert!(log.sync().is_err() && log.sync().is_ok());
    assert!(!log.to_vec().contains(&1) && disk.crash().file("log").to_vec().contains(&1));
}
