//! The single decisions of committing and opening, which the crash tests meet only by chance.

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageStore};

use crate::support::*;

fn slot(index: u64) -> u64 {
    16384 + index * SMALL as u64
}

fn word_at(disk: &SimDisk, offset: u64) -> u64 {
    let mut bytes = [0; 8];
    disk.file(NAME).read_at(&mut bytes, offset).unwrap();
    u64::from_le_bytes(bytes)
}

/// A file that was dropped without a sync, with page 3 at version 2 in slot 0 and at 3 in slot 1.
fn with_two_copies() -> SimDisk {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    (2..4).for_each(|version| write(&file, &[3], version).unwrap());
    assert_eq!(
        [0, 1].map(|index| word_at(&disk, slot(index)).to_le_bytes()),
        [2, 3].map(|it| mark(3, it))
    );
    disk
}

fn version_of_page_3(disk: &SimDisk) -> u64 {
    read(&on(disk).open(NAME).unwrap(), &[3]).unwrap()[0]
}

#[test]
fn the_latest_intact_version_wins_wherever_it_is() {
    for (damaged, expected) in [(&[offset(3)][..], 3), (&[slot(1)], 3), (&[offset(3), slot(1)], 2)]
    {
        let disk = with_two_copies();
        damaged.iter().for_each(|&at| flip(&disk, at));
        assert_eq!(version_of_page_3(&disk), expected);
    }
}

#[test]
fn a_page_that_is_only_older_than_its_copy_is_no_damage_and_a_truncated_one_is_reported() {
    let disk = with_two_copies();
    assert_eq!(listed(&disk), [""; 0]);
    let older = &disk.file(NAME).to_vec()[slot(0) as usize..][..SMALL];
    disk.file(NAME).write_at(older, offset(3)).unwrap();
    assert_eq!(listed(&disk), [""; 0]);
    flip(&disk, offset(3));
    assert!(listed(&disk)[0].starts_with("page 3: the checksum"));
    disk.file(NAME).set_len(offset(3) + 1).unwrap();
    assert!(listed(&disk)[0].starts_with("page 3: past the end"));
    assert_eq!(version_of_page_3(&disk), 3);
}

#[test]
fn a_page_is_written_again_before_its_copy_is_retired_although_it_looks_right() {
    let disk = with_two_copies();
    let mut changes = record(&disk, || drop(on(&disk).open(NAME).unwrap()));
    changes.retain(|(kind, _)| *kind != OperationKind::Read);
    let [page, header] = [SMALL, 4096].map(|len| (OperationKind::Write, len));
    let sync = (OperationKind::Sync, 0);
    assert_eq!(changes, [sync, page, sync, header, sync, header, sync]);
}

#[test]
fn a_torn_copy_is_retired_too_unless_its_batch_number_is_implausible() {
    let (batch_number, marks) = (slot(2) - 16, [72, 4096 + 72]);
    let disk = with_two_copies();
    flip(&disk, slot(1));
    version_of_page_3(&disk);
    assert!(marks.iter().all(|&at| word_at(&disk, at) > word_at(&disk, batch_number)));

    let disk = with_two_copies();
    disk.file(NAME).write_at(&(1u64 << 60).to_le_bytes(), batch_number).unwrap();
    version_of_page_3(&disk);
    assert!(marks.iter().all(|&at| word_at(&disk, at) < 10));
}

#[test]
fn a_commit_leaves_both_copies_of_the_header_and_the_map_alike_and_durable() {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    for page in 0..4 {
        file.free(page).and_then(|()| file.sync()).unwrap();
        let bytes = disk.crash_image().file(NAME).to_vec();
        assert!(bytes[..16384].chunks(8192).all(|pair| pair[..4096] == pair[4096..]));
    }
}

#[test]
fn closing_releases_preallocated_space_but_none_that_recovery_could_need() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let pages = fill(&file, 41);
    assert!(disk.file(NAME).len() > offset(41));
    file.truncate(2).unwrap();
    drop(file);
    assert_eq!(disk.file(NAME).len(), offset(41));
    assert_eq!(read(&on(&disk).open(NAME).unwrap(), &pages).unwrap(), [1; 41]);
}

#[test]
fn one_header_is_enough_to_tell_a_newer_file_or_a_damaged_one_from_a_foreign_one() {
    for copy in [0, 4096] {
        let (disk, _) = table(0, 8);
        let mut header = disk.file(NAME).to_vec()[..4096].to_vec();
        header[8] = 2;
        let checksum = crc_fast::crc32_iscsi(&header[..4092]);
        header[4092..].copy_from_slice(&checksum.to_le_bytes());
        disk.file(NAME).write_at(&header, copy).unwrap();
        assert_eq!(kind(on(&disk).open(NAME)), ErrorKind::NewerFormat);

        disk.file(NAME).write_at(&[0; 4096], copy).unwrap();
        flip(&disk, 4096 - copy + 64);
        assert_eq!(kind(on(&disk).open(NAME)), ErrorKind::Corrupt);
    }
}

#[test]
fn copies_are_retired_even_in_a_file_that_never_committed_a_page() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    file.allocate_at(3).and_then(|()| write(&file, &[3], 1)).unwrap();
    disk.fail_at(disk.operations(), Fault::Full);
    assert_eq!(kind(file.sync()), ErrorKind::Full);
    (2..6).for_each(|version| write(&file, &[3], version).unwrap());
    drop(file);

    let file = on(&disk).open(NAME).unwrap();
    file.allocate_at(3).and_then(|()| write(&file, &[3], 6)).and_then(|()| file.sync()).unwrap();
    assert_eq!(version_of_page_3(&disk.crash()), 6);
}
