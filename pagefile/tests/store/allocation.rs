//! Allocating, freeing and truncating the pages of a page file.

use pagefile::sim::SimDisk;
use pagefile::{ErrorKind, PageFile, PageStore};

use crate::support::{GROUP, NAME, fill, kind, on, read, scratch, write};

#[test]
fn a_reused_page_is_zeros_before_and_after_a_restart() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let pages = fill(&file, 3);
    file.free(1).unwrap();
    assert_eq!([kind(file.free(1)), kind(read(&file, &[1]))], [ErrorKind::NotAllocated; 2]);
    assert_eq!(kind(write(&file, &[1], 2)), ErrorKind::NotAllocated);
    assert_eq!(file.allocate().unwrap(), 1);
    assert_eq!(read(&file, &pages).unwrap(), [1, 0, 1]);
    file.sync().unwrap();
    assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &pages).unwrap(), [1, 0, 1]);
}

#[test]
fn allocating_by_number_twice_is_harmless() {
    let file = on(&SimDisk::new(0)).create(NAME).unwrap();
    file.allocate_at(2).unwrap();
    write(&file, &[2], 1).unwrap();
    file.allocate_at(2).unwrap();
    assert_eq!(read(&file, &[2]).unwrap(), [1]);
    assert_eq!([(); 3].map(|()| file.allocate().unwrap()), [0, 1, 3]);
}

#[test]
fn the_lowest_free_page_is_found_across_full_groups() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    (0..3 * GROUP).for_each(|page| assert_eq!(file.allocate().unwrap(), page));
    let holes = [31, 32, GROUP - 1, 2 * GROUP + 64];
    holes.iter().rev().for_each(|&page| file.free(page).unwrap());
    file.sync().unwrap();
    for file in [on(&disk.crash_image()).open(NAME).unwrap(), file] {
        assert_eq!(holes.map(|_| file.allocate().unwrap()), holes);
        assert_eq!(file.allocate().unwrap(), 3 * GROUP);
    }
}

#[test]
fn the_last_page_within_the_limit_works() {
    let (disk, last) = (SimDisk::new(0), PageFile::MAX_PAGES - 1);
    let file = on(&disk).create(NAME).unwrap();
    let error = file.allocate_at(last + 1).unwrap_err();
    assert_eq!(error.to_string(), "store: page 4294967296: a file holds at most 4294967296 pages");
    file.allocate_at(last).unwrap();
    write(&file, &[last], 1).and_then(|()| file.sync()).unwrap();
    assert!(disk.operations() < 50, "the free pages below cost no I/O");
    let disk = disk.crash();
    assert_eq!(on(&disk).verify(NAME).unwrap().written_pages, 1);
    assert_eq!(read(&on(&disk).open(NAME).unwrap(), &[last]).unwrap(), [1]);
}

#[test]
fn the_file_shrinks_with_the_sync_after_a_truncation() {
    let (_directory, path) = scratch();
    let kibibytes = || path.metadata().unwrap().len() / 1024;
    let file = PageFile::create(&path).unwrap();
    assert_eq!(kibibytes(), 8);
    fill(&file, 1000);
    file.truncate(1).unwrap();
    assert!(kibibytes() > 4000);
    file.sync().unwrap();
    assert_eq!(kibibytes(), 84);
    fill(&file, 59);
    drop(file);
    assert_eq!(kibibytes(), 80 + 60 * 4, "dropping releases the preallocated space");
}

#[test]
fn the_first_allocated_page_of_any_range_is_found() {
    let file = on(&SimDisk::new(0)).create(NAME).unwrap();
    let pages = [0, 31, 32, 70, GROUP - 1, 3 * GROUP, 64 * GROUP - 1, 192 * GROUP, 900 * GROUP + 5];
    pages.iter().for_each(|&page| file.allocate_at(page).unwrap());
    // This leaves a group that has been in use, and a free page at the end of the file.
    for page in [5 * GROUP, 901 * GROUP] {
        file.allocate_at(page).and_then(|()| file.free(page)).unwrap();
    }
    let near = pages.iter().flat_map(|&page| [page.saturating_sub(1), page, page + 1]);
    let bounds: Vec<_> = near.chain([file.page_count(), u64::MAX]).collect();
    for range in bounds.iter().flat_map(|&start| bounds.iter().map(move |&end| start..end)) {
        let expected = pages.into_iter().find(|page| range.contains(page));
        assert_eq!(file.first_allocated(range.clone()), expected, "{range:?}");
    }
}
