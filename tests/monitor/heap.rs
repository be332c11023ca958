//! Rules 3 and 10, with everything listening.

#![allow(unsafe_code)]

use std::alloc::{GlobalAlloc, Layout, System};
use std::cell::Cell;

use crate::support::{read, table};

thread_local!(static ALLOCATIONS: Cell<u64> = const { Cell::new(0) });

struct Counting;

// SAFETY: every call goes on to the system's allocator, unchanged.
unsafe impl GlobalAlloc for Counting {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        ALLOCATIONS.set(ALLOCATIONS.get() + 1);
        // SAFETY: our caller's promises are the ones needed.
        unsafe { System.alloc(layout) }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        // SAFETY: likewise.
        unsafe { System.dealloc(pointer, layout) }
    }
}

#[global_allocator]
static COUNTING: Counting = Counting;

#[test]
fn a_watched_request_allocates_nothing_however_many_pages_there_are() {
    let (pool, file) = table(64, 100_000);
    let estimator = pool.estimate_miss_ratio().unwrap();
    let recording = pool.record_trace(std::io::sink()).unwrap();
    read(&file, [0, 0]);
    let before = ALLOCATIONS.get();
    read(&file, (0..100_000).flat_map(|number| [number, number % 8]));
    assert_eq!(ALLOCATIONS.get(), before);
    assert!(estimator.curve().distinct_pages().abs_diff(100_000) < 5000);
    assert_eq!(recording.finish().unwrap().requests, 200_002);
    assert!(ALLOCATIONS.get() > before, "a curve allocates, so the count should have moved");
}
