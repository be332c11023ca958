//! Damage is an error that names the page, and spares the others.

use pagefile::sim::{Fault, SimDisk};
use pagefile::{ErrorKind, PageFile, PageRead, PageStore, PageWrite, Place};

use crate::support::{GROUP, NAME, SMALL, fill, flip, kind, listed, mark, offset, on, read, write};

const COUNT: u64 = 8;

/// A closed file whose pages are at version 2, with stale copies in the doublewrite area.
fn sample(seed: u64) -> SimDisk {
    let disk = SimDisk::new(seed);
    let file = on(&disk).create(NAME).unwrap();
    let pages = fill(&file, COUNT);
    write(&file, &pages, 2).and_then(|()| file.sync()).unwrap();
    disk
}

fn page_bytes(disk: &SimDisk, page: u64) -> Vec<u8> {
    let bytes = disk.file(NAME).to_vec()[offset(page) as usize..][..SMALL].to_vec();
    assert!(bytes.starts_with(&mark(page, 2)));
    bytes
}

#[track_caller]
fn assert_only_damaged(disk: &SimDisk, page: u64, words: &str) {
    let listed = listed(disk);
    assert!(listed.last().unwrap().starts_with(&format!("page {page}: {words}")), "{listed:?}");
    let file = on(disk).open(NAME).unwrap();
    for pages in [&[page][..], &[0, page]] {
        let error = read(&file, pages).unwrap_err();
        assert_eq!((error.kind(), error.page()), (ErrorKind::Corrupt, Some(page)));
        assert!(error.to_string().contains(words), "{error}");
    }
    let others: Vec<_> = (0..COUNT).filter(|&other| other != page).collect();
    assert_eq!(read(&file, &others).unwrap(), [2; COUNT as usize - 1]);
    write(&file, &[page], 3).unwrap();
    assert_eq!(read(&file, &[page]).unwrap(), [3]);
}

#[test]
fn a_flipped_bit_in_any_byte_of_a_page() {
    for byte in 0..SMALL as u64 {
        let disk = sample(0);
        flip(&disk, offset(3) + byte);
        assert_only_damaged(&disk, 3, "the checksum does not match");
    }
}

#[test]
fn a_zeroed_page() {
    let disk = sample(0);
    disk.file(NAME).write_at(&[0; SMALL], offset(3)).unwrap();
    assert_only_damaged(&disk, 3, "zeroed");
}

#[test]
fn a_page_in_the_wrong_place_or_the_wrong_file() {
    let disk = sample(0);
    disk.file(NAME).write_at(&page_bytes(&disk, 5), offset(3)).unwrap();
    assert_only_damaged(&disk, 3, "holds what belongs to number 5");
    let disk = sample(0);
    disk.file(NAME).write_at(&page_bytes(&sample(1), 3), offset(3)).unwrap();
    assert_only_damaged(&disk, 3, "the checksum does not match");
}

#[test]
fn a_file_truncated_within_its_last_page() {
    let disk = sample(0);
    disk.file(NAME).set_len(offset(COUNT) - 1).unwrap();
    assert!(listed(&disk)[0].starts_with("file: truncated"));
    assert_only_damaged(&disk, COUNT - 1, "past the end of the file");
}

#[test]
fn a_file_truncated_before_a_map_block() {
    let disk = sample(0);
    let far = [GROUP + 1, 2 * GROUP + 1];
    let file = on(&disk).open(NAME).unwrap();
    far.iter().for_each(|&page| file.allocate_at(page).unwrap());
    write(&file, &far, 1).and_then(|()| file.sync()).unwrap();
    drop(file);
    disk.file(NAME).set_len(offset(COUNT)).unwrap();

    let places = on(&disk).verify(NAME).unwrap().damage.into_iter().map(|damage| damage.place);
    let lost = GROUP..far[1] + 1;
    assert_eq!(Vec::from_iter(places), [Place::Map(lost.clone()), Place::File, Place::Pages(lost)]);
    let file = on(&disk).open(NAME).unwrap();
    assert_eq!(read(&file, &[0, 7]).unwrap(), [2, 2]);
    assert_eq!(far.map(|page| read(&file, &[page]).unwrap_err().page()), far.map(Some));

    write(&file, &far[..1], 2).and_then(|()| file.sync()).unwrap();
    let file = on(&disk.crash()).open(NAME).unwrap();
    assert_eq!(read(&file, &far[..1]).unwrap(), [2]);
    assert_eq!([kind(read(&file, &[GROUP])), kind(read(&file, &far))], [ErrorKind::Corrupt; 2]);
}

#[test]
fn one_damaged_copy_of_the_header_or_the_map_loses_nothing() {
    for byte in (0..16384).filter(|byte| byte % 4096 < 80 || byte % 91 == 0) {
        let disk = sample(0);
        flip(&disk, byte);
        let before = disk.file(NAME).to_vec();
        let report = on(&disk).verify(NAME).unwrap();
        let place = if byte < 8192 { Place::Header } else { Place::Map(0..COUNT) };
        assert!(matches!(&report.damage[..], [only] if only.place == place && only.is_repairable));
        for read_only in [true, false] {
            let file = on(&disk).read_only(read_only).open(NAME).unwrap();
            assert_eq!(read(&file, &Vec::from_iter(0..COUNT)).unwrap(), [2; COUNT as usize]);
            assert_eq!(disk.file(NAME).to_vec() == before, read_only);
        }
        assert_eq!(listed(&disk), [""; 0]);
    }
}

#[test]
fn two_damaged_headers_refuse_the_file() {
    let disk = sample(0);
    flip(&disk, 64);
    flip(&disk, 4096 + 64);
    assert_eq!([kind(on(&disk).open(NAME)), kind(on(&disk).verify(NAME))], [ErrorKind::Corrupt; 2]);
}

#[test]
fn an_old_copy_never_stands_in_for_a_later_version() {
    // The copy of version 3 is current when the process ends, and version 4 gets none.
    let disk = sample(0);
    write(&on(&disk).open(NAME).unwrap(), &[3], 3).unwrap();
    let file = on(&disk).torn_write_protection(false).open(NAME).unwrap();
    write(&file, &[3], 4).and_then(|()| file.sync()).unwrap();
    drop(file);
    flip(&disk, offset(3));
    assert_only_damaged(&disk, 3, "the checksum does not match");
}

/// Writes page 3 with, in each of its two sectors, a record that ends in its own checksum.
fn write_records(file: &PageFile, value: u8) -> pagefile::Result<()> {
    let mut bytes = [0; SMALL];
    for sector in bytes.chunks_mut(512) {
        sector[0] = value;
        sector[1..5].copy_from_slice(&crc_fast::crc32_iscsi(&[value]).to_le_bytes());
    }
    file.write(&mut [PageWrite::new(3, &mut bytes, value.into())])
}

#[track_caller]
fn assert_records_agree(file: &PageFile) {
    let mut bytes = [0; SMALL];
    let mut reads = [PageRead::new(3, &mut bytes)];
    file.read(&mut reads).unwrap();
    assert_eq!([reads[0].lsn as u8; 2], [bytes[0], bytes[512]]);
}

#[test]
fn a_tear_that_the_checksum_is_blind_to_is_repaired() {
    let mut blind_tears = 0;
    for (seed, fault) in (0..20).flat_map(|seed| [(seed, Fault::Crash), (seed, Fault::Io)]) {
        let disk = SimDisk::new(seed);
        let file = on(&disk).create(NAME).unwrap();
        file.allocate_at(3).unwrap();
        (1..4).try_for_each(|value| write_records(&file, value)).unwrap();
        file.sync().unwrap();
        drop(file);

        let file = on(&disk).open(NAME).unwrap();
        disk.fail_at(disk.operations() + 2, fault);
        assert_eq!(write_records(&file, 4).unwrap_err().page(), Some(3));
        if fault == Fault::Io {
            assert_records_agree(&file);
        }
        for read_only in [true, false].repeat(4) {
            let image = disk.crash_image();
            blind_tears += listed(&image).iter().filter(|line| line.contains(": torn: ")).count();
            assert_records_agree(&on(&image).read_only(read_only).open(NAME).unwrap());
        }
    }
    assert!(blind_tears > 10, "{blind_tears}");
}

#[test]
fn verifying_lists_an_unreadable_page_and_goes_on() {
    let disk = sample(0);
    flip(&disk, offset(6));
    disk.intercept(|operation| {
        let bytes = operation.offset..operation.offset + operation.len as u64;
        bytes.contains(&offset(2)).then_some(Fault::Io)
    });
    let listed = listed(&disk);
    assert_eq!((listed.len(), &*listed[0]), (2, "page 2: unreadable: simulated I/O error"));
    assert!(listed[1].starts_with("page 6"));
}
