//! A full disk fails `allocate`, and nothing else.

use pagefile::sim::{Fault, OperationKind, SimDisk};
use pagefile::{ErrorKind, PageStore, RawFile};

use crate::support::{GROUP, NAME, SMALL, fill, kind, on, read, table, write};

fn allocate_all(store: &dyn PageStore) -> Vec<u64> {
    let pages = Vec::from_iter(std::iter::from_fn(|| store.allocate().ok()));
    assert_eq!(kind(store.allocate()), ErrorKind::Full);
    pages
}

#[test]
fn allocated_pages_can_be_rewritten_and_truncated() {
    for is_raw in [false, true] {
        let disk = SimDisk::new(0);
        let store: Box<dyn PageStore> = match is_raw {
            true => {
                Box::new(RawFile::options().simulated(&disk).page_size(SMALL).create(NAME).unwrap())
            }
            false => Box::new(on(&disk).create(NAME).unwrap()),
        };
        disk.set_free_space(400 << 10);
        let pages = allocate_all(&store);
        assert!(pages.len() > 300, "the free space is used up");
        for version in 1..4 {
            write(&store, &pages, version).and_then(|()| store.sync()).unwrap();
        }
        assert!(disk.file("log").write_at(&[1; 4096], 0).is_err());
        store.truncate(10).and_then(|()| store.sync()).unwrap();
        disk.file("log").write_at(&[1; 300 << 10], 0).unwrap();
        assert_eq!(read(&store, &pages[..10]).unwrap(), [3; 10]);
    }
}

#[test]
fn a_page_far_past_the_end_takes_space_only_for_itself_its_maps_and_the_slots() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    disk.set_free_space(3 << 20);
    let pages = [3 * GROUP + 5, 20 * GROUP, 40 * GROUP];
    [2, 0, 1].iter().for_each(|&index| file.allocate_at(pages[index]).unwrap());
    disk.set_free_space(0);
    assert_eq!([kind(file.allocate()), kind(file.allocate_at(GROUP))], [ErrorKind::Full; 2]);
    for version in 1..4 {
        write(&file, &pages, version).and_then(|()| file.sync()).unwrap();
    }
    assert_eq!(read(&on(&disk.crash()).open(NAME).unwrap(), &pages).unwrap(), [3; 3]);
}

/// A file with holes in place of all its zeros, as a sparse copy has, and as format version 1
/// allows.
fn with_holes() -> SimDisk {
    let (disk, _) = table(0, 8);
    let file = on(&disk).open(NAME).unwrap();
    file.allocate().and_then(|_| file.sync()).unwrap();
    drop(file);
    let (bytes, sparse) = (disk.file(NAME).to_vec(), SimDisk::new(0));
    sparse.file(NAME).set_len(bytes.len() as u64).unwrap();
    for (index, sector) in
        bytes.chunks(4096).enumerate().filter(|(_, it)| it.iter().any(|&b| b != 0))
    {
        sparse.file(NAME).write_at(sector, index as u64 * 4096).unwrap();
    }
    sparse
}

#[test]
fn opening_fills_the_holes_of_slots_and_blank_pages() {
    let disk = with_holes();
    let file = on(&disk).open(NAME).unwrap();
    disk.set_free_space(0);
    write(&file, &Vec::from_iter(0..9), 2).and_then(|()| file.sync()).unwrap();
}

#[test]
fn a_file_with_holes_opens_on_a_full_disk_and_can_be_truncated() {
    let disk = with_holes();
    disk.set_free_space(0);
    let file = on(&disk).open(NAME).unwrap();
    assert_eq!(kind(write(&file, &[0], 2)), ErrorKind::Full);
    file.truncate(2).and_then(|()| file.sync()).unwrap();
    write(&file, &[0], 2).and_then(|()| file.sync()).unwrap();
}

/// This models a copy-on-write file system, where reserving space guarantees nothing.
#[test]
fn a_commit_that_found_the_disk_full_does_not_stand_in_the_way_of_a_truncation() {
    let disk = SimDisk::new(0);
    let file = on(&disk).create(NAME).unwrap();
    let pages = fill(&file, 4);
    write(&file, &pages, 2).unwrap();
    file.allocate_at(GROUP).unwrap();
    let len = disk.file(NAME).len();
    let raw = disk.file(NAME);
    disk.intercept(move |it| {
        (it.kind == OperationKind::Write && raw.len() >= len).then_some(Fault::Full)
    });
    assert_eq!(kind(file.sync()), ErrorKind::Full);
    file.free(3).and_then(|()| file.truncate(4)).and_then(|()| file.sync()).unwrap();
    let file = on(&disk.crash()).open(NAME).unwrap();
    assert_eq!((read(&file, &pages[..3]).unwrap(), file.is_allocated(3)), (vec![2; 3], false));
}
