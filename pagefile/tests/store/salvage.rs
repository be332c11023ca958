//! Salvaging the intact pages of a damaged file.

use pagefile::sim::SimDisk;
use pagefile::{ErrorKind, PageFile, PageStore, Place, Report};

use crate::support::*;

const NEW: &str = "new";

/// Salvages, and checks that the damaged file is left alone and the new one is durable.
fn salvage(disk: &SimDisk) -> (Report, PageFile) {
    let (options, before) = (|disk| PageFile::options().simulated(disk), disk.file(NAME).to_vec());
    let report = options(disk).salvage(NAME, NEW).unwrap();
    assert!(disk.file(NAME).to_vec() == before);
    (report, options(&disk.crash()).open(NEW).unwrap())
}

fn lost(report: &Report) -> Vec<u64> {
    let lasting = report.damage.iter().filter(|damage| !damage.is_repairable);
    let pages = |place| if let Place::Pages(pages) = place { pages } else { 0..0 };
    lasting.flat_map(|damage| pages(damage.place.clone())).collect()
}

fn zero(disk: &SimDisk, bytes: std::ops::Range<u64>) {
    disk.file(NAME).write_at(&vec![0; (bytes.end - bytes.start) as usize], bytes.start).unwrap();
}

#[test]
fn damaged_pages_are_listed_and_stay_errors_until_they_are_replaced() {
    let (disk, _) = table(0, 10);
    let file = on(&disk).open(NAME).unwrap();
    file.allocate_at(10).and_then(|()| file.free(8)).and_then(|()| file.sync()).unwrap();
    write(&file, &[4], 2).unwrap();
    drop(file);
    [1, 4].iter().for_each(|&page| flip(&disk, offset(page)));
    disk.file(NAME).make_unreadable(offset(2));
    disk.file(NAME).set_len(offset(9) + 1).unwrap();

    let (report, new) = salvage(&disk);
    assert_eq!((lost(&report), report.written_pages), (vec![1, 2, 9], 6));
    assert_eq!(read(&new, &[0, 3, 4, 5, 6, 7, 10]).unwrap(), [1, 1, 2, 1, 1, 1, 0]);
    assert_eq!([1, 2, 9].map(|page| kind(read(&new, &[page]))), [ErrorKind::Corrupt; 3]);
    assert_eq!([new.allocate().unwrap(), new.allocate().unwrap()], [8, 11]);
    write(&new, &[1], 3).and_then(|()| new.free(2)).unwrap();
    assert_eq!(read(&new, &[1]).unwrap(), [3]);
}

#[test]
fn pages_are_found_without_their_map() {
    let (disk, _) = table(0, 8);
    write(&on(&disk).open(NAME).unwrap(), &[4], 2).unwrap();
    zero(&disk, 8192..16384);
    [4, 5].iter().for_each(|&page| flip(&disk, offset(page)));
    let (report, new) = salvage(&disk);
    assert_eq!(lost(&report), [5]);
    assert_eq!(read(&new, &[0, 1, 2, 3, 4, 6, 7]).unwrap(), [1, 1, 1, 1, 2, 1, 1]);
}

#[test]
fn pages_are_found_without_a_header_at_any_page_size() {
    for (page_size, has_map) in
        [512, 4096, 65536].into_iter().flat_map(|size| [(size, true), (size, false)])
    {
        let disk = SimDisk::new(0);
        let file = on(&disk).page_size(page_size).create(NAME).unwrap();
        let pages = fill(&file, 140);
        file.free(7).and_then(|()| file.sync()).unwrap();
        std::mem::forget(file);
        let disk = disk.crash();
        zero(&disk, 0..if has_map { 8192 } else { 8192 + page_size.max(8192) as u64 });

        let (report, new) = salvage(&disk);
        assert_eq!((new.page_size(), new.page_count(), lost(&report)), (page_size, 140, vec![]));
        assert_eq!(
            (read(&new, &pages[8..]).unwrap(), new.is_allocated(7)),
            (vec![1; 132], !has_map)
        );
    }
}

#[test]
fn a_damaged_header_confirms_a_single_page_and_names_the_application() {
    let disk = SimDisk::new(0);
    fill(&on(&disk).application(7, 2).create(NAME).unwrap(), 1);
    [2000, 4096 + 2000].iter().for_each(|&at| flip(&disk, at));
    let (_, new) = salvage(&disk);
    assert_eq!(
        (new.application_id(), new.application_version(), read(&new, &[0]).unwrap()),
        (7, 2, vec![1])
    );
}

#[test]
fn without_a_header_no_copy_is_trusted() {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    write(&file, &[3], 2).and_then(|()| file.sync()).unwrap();
    drop(file);
    let file = on(&disk).torn_write_protection(false).open(NAME).unwrap();
    write(&file, &[3], 3).and_then(|()| file.sync()).unwrap();
    drop(file);
    zero(&disk, 0..8192);
    zero(&disk, offset(7)..offset(8));
    flip(&disk, offset(3));
    assert_eq!(lost(&salvage(&disk).0), [3, 7]);
}

#[test]
fn it_refuses_what_it_cannot_recognise_and_replaces_nothing() {
    let (disk, _) = table(0, 8);
    disk.file("other").write_at(&[0xab; 50_000], 0).unwrap();
    assert_eq!(kind(on(&disk).salvage("other", NEW)), ErrorKind::NotAPageFile);
    assert_eq!(kind(on(&disk).open(NEW)), ErrorKind::NotFound);
    assert_eq!(kind(on(&disk).salvage(NAME, "other")), ErrorKind::AlreadyExists);
    let _writer = on(&disk).open(NAME).unwrap();
    assert_eq!(kind(on(&disk).salvage(NAME, NEW)), ErrorKind::Locked);
}
