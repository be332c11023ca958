//! Rule 1: one page, one frame, one read. Rule 3: nobody else waits for it.

use std::sync::{Arc, Barrier};
use std::thread;

use bufpool::PoolFile;

use crate::support::*;

/// Eight threads miss on page 0, whose first read ends with `verdict`. Returns how many failed.
fn miss_together(file: &PoolFile, store: &Store, verdict: Verdict) -> usize {
    let gate = store.calls.stall(Op::Read);
    thread::scope(|scope| {
        let read = || file.read(0).map(|page| assert_eq!(page.version(), 1));
        let readers = [read; 8].map(|read| scope.spawn(read));
        gate.await_call();
        eventually(|| file.stats().page_waits >= 7);
        gate.open(verdict);
        let errors = readers.into_iter().filter_map(|reader| reader.join().unwrap().err());
        errors.inspect(|error| assert_eq!((error.kind(), error.page()), (IO, Some(0)))).count()
    })
}

#[test]
fn threads_that_miss_together_cause_one_read() {
    let (file, store) = open(pool(4), 4);
    assert_eq!(miss_together(&file, &store, Verdict::Pass), 0);
    assert_eq!(store.calls.of(Op::Read), [[0]]);
    assert_eq!((file.stats().misses, file.stats().hits, file.occupancy().resident), (1, 7, 1));
}

#[test]
fn a_read_that_fails_or_panics_fails_its_own_thread_alone() {
    for verdict in [Verdict::Fail, Verdict::Panic] {
        let (file, store) = open(pool(4), 4);
        assert_eq!(miss_together(&file, &store, verdict), 1);
        assert_eq!(store.calls.of(Op::Read), [[0], [0]]);
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_late_read_never_lands_on_newer_contents() {
    let (file, store) = open(pool(4).io_threads(1), 4);
    let gate = store.calls.stall(Op::Read);
    file.prefetch(0..2);
    gate.await_call();
    thread::scope(|scope| {
        scope.spawn(|| file.overwrite(0).unwrap().put(2));
        scope.spawn(|| {
            file.free(1).unwrap();
            file.allocate().unwrap().put(3);
        });
        eventually(|| file.stats().page_waits == 1);
        thread::sleep(A_MOMENT);
        gate.open(Verdict::Pass);
    });
    assert_eq!((get(&file, 0), get(&file, 1)), (2, 3));
}

#[test]
fn a_page_on_its_way_out_is_not_read_again_before_it_is_written() {
    let (file, store) = open(pool(2), 4);
    put(&file, 0..2, 2);
    let gate = store.calls.stall(Op::Write);
    thread::scope(|scope| {
        scope.spawn(|| get(&file, 2));
        gate.await_call();
        assert_eq!((get(&file, 3), get(&file, 0)), (1, 2));
        gate.open(Verdict::Pass);
    });
    assert_eq!(store.calls.of(Op::Read), [[0], [1], [3], [2]]);
}

#[test]
fn hits_and_other_misses_go_on_beside_stalled_io() {
    for op in [Op::Read, Op::Write, Op::Sync, Op::Allocate, Op::Free, Op::Truncate] {
        let (file, store) = open(pool(8), 64);
        let gate = store.calls.stall(op);
        thread::scope(|scope| {
            let stalled = scope.spawn(|| {
                put(&file, [63], 2);
                file.checkpoint().unwrap();
                file.allocate().unwrap().free().unwrap();
                file.truncate(63).unwrap();
            });
            gate.await_call();
            for page in 0..32 {
                put(&file, [page, page], 2);
                // A miss does wait for the write of its own victim, so this page is kept hot.
                drop(file.try_read(63).unwrap());
            }
            assert!(!stalled.is_finished(), "{op:?}");
            gate.open(Verdict::Pass);
        });
    }
}

#[test]
fn a_hit_does_not_wait_for_the_pools_lock() {
    let meeting = Arc::new(Barrier::new(2));
    let inside = meeting.clone();
    let policy = watched_lru(move |event| {
        if event == Event::Load(2) {
            inside.wait();
            inside.wait();
        }
    });
    let (file, _) = open(pool(4).policy(policy), 4);
    touch(&file, 0..2);
    thread::scope(|scope| {
        scope.spawn(|| get(&file, 2));
        meeting.wait();
        // Far more than any queue of hits holds.
        for version in 2..2000 {
            put(&file, [0], version);
            assert_eq!(file.pin(0).unwrap().read().unwrap().version(), version);
            assert_eq!(get(&file, 1), 1);
        }
        meeting.wait();
    });
}

#[test]
fn more_threads_than_thread_slots_read_one_hot_page() {
    const THREADS: u64 = 300;
    let (file, _) = open(no_wait_pool(1), 2);
    touch(&file, [0; 100]);
    let meeting = Barrier::new(THREADS as usize + 1);
    thread::scope(|scope| {
        for _ in 0..THREADS {
            scope.spawn(|| {
                let page = file.read(0).unwrap();
                meeting.wait();
                meeting.wait();
                assert_eq!(page.version(), 1);
            });
        }
        meeting.wait();
        let is_kept = file.try_write(0).unwrap().is_none() && file.read(1).is_err();
        meeting.wait();
        assert!(is_kept);
    });
    assert_eq!((file.stats().hits, get(&file, 1)), (99 + THREADS, 1));
}
