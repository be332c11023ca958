//! Files of format version 1. They are never regenerated, because every release must read exactly
//! these bytes.
//!
//! `v1.pages` was closed after a sync. `v1-torn.pages` is the same file after more work, which a
//! power failure cut short: page 4 was allocated and page 10 freed, a sync had written the map but
//! not the header, and pages 1, 2 and 7 were being overwritten.

use std::fs;
use std::path::{Path, PathBuf};

use pagefile::sim::SimDisk;
use pagefile::{ErrorKind, PageFile, PageFileOptions, PageRead, PageStore, PageWrite, Place};
use tempfile::TempDir;

const CLEAN: &[u8] = include_bytes!("v1.pages");
const TORN: &[u8] = include_bytes!("v1-torn.pages");

const PAGE_SIZE: usize = 1024;
const APPLICATION: (u32, u32) = (0x676f_6c64, 3);

#[derive(Clone, Copy)]
enum Page {
    Free,
    Blank,
    Written { lsn: u64 },
}

fn synced_pages() -> [Page; 12] {
    std::array::from_fn(|number| match number {
        4 | 9 => Page::Free,
        5 => Page::Blank,
        2 | 3 => Page::Written { lsn: 0x0102_0304_0506_0700 + number as u64 },
        _ => Page::Written { lsn: 100 + number as u64 },
    })
}

fn payload(lsn: u64) -> Vec<u8> {
    (0..1000).map(|index| ((lsn + index) % 251) as u8).collect()
}

fn options() -> PageFileOptions {
    PageFile::options().application(APPLICATION.0, APPLICATION.1)
}

fn copy_of(bytes: &[u8]) -> (TempDir, PathBuf) {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("copy");
    fs::write(&path, bytes).unwrap();
    (directory, path)
}

fn assert_holds(file: &PageFile, pages: &[Page]) {
    assert_eq!((file.page_size(), file.payload_size()), (PAGE_SIZE, 1000));
    assert_eq!((file.application_id(), file.application_version()), APPLICATION);
    assert_eq!(file.page_count(), pages.len() as u64);
    for (number, &page) in (0..).zip(pages) {
        let mut bytes = [0xee; PAGE_SIZE];
        let mut reads = [PageRead::new(number, &mut bytes)];
        let outcome = file.read(&mut reads).map_err(|error| error.kind());
        let expected = match page {
            Page::Free => Err(ErrorKind::NotAllocated),
            Page::Blank => Ok((0, vec![0; 1000])),
            Page::Written { lsn } => Ok((lsn, payload(lsn))),
        };
        let found = outcome.map(|()| (reads[0].lsn, reads[0].bytes[..1000].to_vec()));
        assert_eq!(found, expected, "page {number}");
    }
}

fn write(file: &PageFile, number: u64, lsn: u64) {
    let mut bytes = payload(lsn);
    bytes.resize(PAGE_SIZE, 0);
    file.write(&mut [PageWrite::new(number, &mut bytes, lsn)]).unwrap();
}

/// Reads the file without changing it, and then opens it for writing and goes on using it.
fn assert_usable(path: &Path, mut pages: Vec<Page>) {
    let before = fs::read(path).unwrap();
    assert_holds(&options().read_only(true).open(path).unwrap(), &pages);
    assert!(fs::read(path).unwrap() == before);
    assert_holds(&options().open(path).unwrap(), &pages);
    assert_eq!(options().verify(path).unwrap().damage, []);

    let file = options().open(path).unwrap();
    assert_eq!([(); 3].map(|()| file.allocate().unwrap()), [4, 9, 12]);
    pages.push(Page::Blank);
    for number in [0, 4, 9] {
        write(&file, number, 900);
        pages[number as usize] = Page::Written { lsn: 900 };
    }
    file.sync().unwrap();
    drop(file);
    assert_holds(&options().open(path).unwrap(), &pages);
}

#[test]
fn the_clean_file_holds_what_was_written() {
    let (_directory, path) = copy_of(CLEAN);
    let report = options().verify(&path).unwrap();
    assert_eq!((report.allocated_pages, report.written_pages, report.damage), (10, 9, vec![]));
    assert_usable(&path, synced_pages().into());
}

#[test]
fn the_torn_file_is_repaired() {
    let (_directory, path) = copy_of(TORN);
    let damage = options().verify(&path).unwrap().damage;
    let found: Vec<_> = damage.into_iter().map(|one| (one.place, one.is_repairable)).collect();
    assert_eq!(found, [(Place::Pages(2..3), true)]);

    // Page 1 had arrived, page 2 had half arrived, and page 7 is only in its doublewrite slot.
    let mut pages = synced_pages();
    for number in [1, 2, 7] {
        pages[number] = Page::Written { lsn: 0x0a00_0000_0000_0000 + number as u64 };
    }
    assert_usable(&path, pages.into());
}

/// A small file cannot show the later slots and groups, so their effect is fixed here.
#[test]
fn far_pages_lie_where_version_1_puts_them() {
    let places = [
        (512, 127, 89_600),
        (512, 128, 98_304),
        (4096, 0, 81_920),
        (4096, 8191, 37_761_024),
        (4096, 8192, 41_959_424),
        (4096, 16_256, 74_997_760),
        (4096, (1 << 32) - 1, 17_594_358_837_248),
        (65_536, 16_256, 1_099_104_256),
        (1 << 20, 16, 23_068_672),
    ];
    for (page_size, number, offset) in places {
        let disk = SimDisk::new(0);
        let file = options().simulated(&disk).page_size(page_size).create("file").unwrap();
        file.allocate_at(number).unwrap();
        file.write(&mut [PageWrite::new(number, &mut vec![7; page_size], 0)]).unwrap();
        let mut around = [0xee; 2];
        disk.file("file").read_at(&mut around, offset - 1).unwrap();
        assert_eq!(around, [0, 7], "page {number} of {page_size} bytes");
    }
}
