//! Reads and writes allocate nothing once they are warm, and free pages take almost no memory.
#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use pagefile::sim::SimDisk;
use pagefile::{PageFile, PageRead, PageStore, PageWrite};

use crate::support::{Frames, NAME, Setup, fill, on, scratch};

thread_local! {
    static ALLOCATIONS: Cell<u64> = const { Cell::new(0) };
    static BYTES: Cell<usize> = const { Cell::new(0) };
}

struct Counting;

// SAFETY: every call is passed on to the system's allocator.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        BYTES.set(BYTES.get().wrapping_add(layout.size()));
        // SAFETY: the caller's promises are passed on.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static ALLOCATOR: Counting = Counting;

fn allocations_of_a_round(store: &dyn PageStore) -> u64 {
    let (mut outgoing, mut incoming) = (Frames::new(8, 4096), Frames::new(8, 4096));
    let pages = || [0, 1, 2, 5, 9, 10, 14, 19].into_iter();
    let mut writes: Vec<_> =
        pages().zip(outgoing.iter()).map(|(page, bytes)| PageWrite::new(page, bytes, 1)).collect();
    let mut reads: Vec<_> =
        pages().zip(incoming.iter()).map(|(page, bytes)| PageRead::new(page, bytes)).collect();
    let before = ALLOCATIONS.get();
    for count in [1, 8] {
        store.write(&mut writes[..count]).unwrap();
        store.read(&mut reads[..count]).unwrap();
    }
    ALLOCATIONS.get() - before
}

#[test]
fn transfers_allocate_nothing() {
    for setup in Setup::all() {
        let (directory, path) = scratch();
        let paged = setup.paged().create(path).unwrap();
        let raw = setup.raw().create(directory.path().join("raw")).unwrap();
        for store in [&paged as &dyn PageStore, &raw] {
            fill(store, 20);
            allocations_of_a_round(store);
            assert_eq!(allocations_of_a_round(store), 0, "{setup:?}");
        }
    }
    assert!(ALLOCATIONS.get() > 0, "the counter is in place");
}

#[test]
fn the_gap_before_a_far_page_takes_little_memory() {
    let file = on(&SimDisk::new(0)).create(NAME).unwrap();
    let before = BYTES.get();
    file.allocate_at(PageFile::MAX_PAGES - 1).unwrap();
    let bytes = BYTES.get().wrapping_sub(before);
    assert!((1..128 << 10).contains(&bytes), "{bytes} bytes");
}
