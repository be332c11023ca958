//! The queue of the I/O threads.

use std::thread;

use bufpool::Strategy;

use crate::support::*;

#[test]
fn queued_reads_of_two_files_go_each_to_its_own_store() {
    let (first, store) = open(pool(16).io_threads(1), 8);
    let (second, other_store) = attach(first.pool(), 8);
    put(&second, 0..8, 2);
    second.flush().and_then(|()| second.discard_range(..)).unwrap();
    let gate = store.calls.stall(Op::Read);
    first.prefetch([0]);
    gate.await_call();
    // By their numbers alone, these would merge.
    first.prefetch(1..3);
    second.prefetch(3..5);
    gate.open(Verdict::Pass);
    eventually(|| first.is_resident(2) && second.is_resident(4));
    assert_eq!([1, 2].map(|page| get(&first, page)), [1, 1]);
    assert_eq!([3, 4].map(|page| get(&second, page)), [2, 2]);
    assert_eq!(other_store.calls.of(Op::Read).last().unwrap(), &[3, 4]);
}

#[test]
fn one_thread_is_left_to_read_while_a_bulk_load_is_written() {
    let (file, store) = open(pool(8192).io_threads(2).background_writer(true), 1);
    let gate = store.calls.stall(Op::Write);
    let mut ring = file.ring(Strategy::BulkWrite);
    (0..1000).for_each(|_| ring.allocate().unwrap().put(1));
    gate.await_call();
    thread::sleep(A_MOMENT);
    assert_eq!(store.calls.of(Op::Write).len(), 1);
    file.prefetch([0]);
    eventually(|| file.stats().pages_read == 1);
    gate.open(Verdict::Pass);
}

#[test]
fn the_rest_of_a_scattered_prefetch_is_read_beside_a_slow_batch() {
    let (file, store) = open(pool(256).io_threads(2), 512);
    // Both threads fall asleep, so that the second has to be woken.
    thread::sleep(A_MOMENT);
    let gate = store.calls.stall(Op::Read);
    file.prefetch((0..400).step_by(2));
    gate.await_call();
    eventually(|| store.calls.of(Op::Read).concat().len() == 200);
    gate.open(Verdict::Pass);
}

#[test]
fn a_prefetch_larger_than_the_queue_is_read_in_full_and_once() {
    let (file, store) = open(pool(8192).io_threads(2), 16_000);
    let stall = store.calls.stall_background(Op::Read);
    let pages = Vec::from_iter((0..6000).step_by(2).chain(8000..12_000));
    file.prefetch(pages.iter().copied());
    drop(stall);
    eventually(|| file.occupancy().resident == pages.len());
    let reads = store.calls.of(Op::Read);
    assert!(reads.len() < pages.len() / 32, "{} reads", reads.len());
    let mut read = reads.concat();
    read.sort();
    assert_eq!(read, pages);
}

#[test]
fn the_hints_of_more_files_than_lanes_are_all_read() {
    for threads in [1, 4] {
        let pool = pool(8192).io_threads(threads).build().unwrap();
        let files = Vec::from_iter((0..40).map(|_| attach(&pool, 400)));
        let stalls = Vec::from_iter(files.iter().map(|it| it.1.calls.stall_background(Op::Read)));
        for half in [0..200, 200..400] {
            files.iter().for_each(|(file, _)| file.prefetch(half.clone().step_by(4)));
        }
        drop(stalls);
        eventually(|| pool.occupancy().resident == 4000);
        assert!(files.iter().all(|(file, _)| file.stats().pages_read == 100));
    }
}

#[test]
fn one_file_gets_all_the_threads_but_the_standby() {
    for threads in [1, 2, 4] {
        let (stalled, store) = open(pool(16_384).io_threads(threads), 16_000);
        let (healthy, _) = attach(stalled.pool(), 4000);
        let _stall = store.calls.stall_background(Op::Read);
        stalled.prefetch((0..16_000).step_by(2));
        eventually(|| store.calls.count() == threads);
        // Both prefetches overflow their lanes.
        healthy.prefetch((0..4000).step_by(2));
        eventually(|| healthy.occupancy().resident == 2000);
        assert_eq!(healthy.scan(..).count(), 4000);
        healthy.close().unwrap();
        assert_eq!(store.calls.count(), threads);
    }
}

#[test]
fn the_hints_of_a_stalled_file_leave_half_of_the_pool_to_others() {
    for frames in [4, 64, 1024] {
        let (stalled, store) = open(pool(frames).io_threads(4), 2000);
        let (healthy, _) = attach(stalled.pool(), 2000);
        let _stall = store.calls.stall_background(Op::Read);
        stalled.prefetch(0..);
        let half = frames as u64 / 2;
        eventually(|| {
            touch(&healthy, 0..half);
            resident(&healthy, 0..half).len() as u64 == half
        });
    }
}

#[test]
fn a_scan_reads_ahead_in_a_pool_that_is_full_of_a_stalled_files_hints() {
    let (stalled, store) = open(pool(2048).io_threads(4), 4000);
    let (healthy, _) = attach(stalled.pool(), 5000);
    let _stall = store.calls.stall_background(Op::Read);
    stalled.prefetch(0..);
    eventually(|| store.calls.count() == 4);
    assert_eq!(healthy.scan(..).count(), 5000);
    assert_eq!((healthy.stats().misses, healthy.stats().pages_read), (0, 5000));
}

#[test]
fn a_stalled_bulk_load_leaves_a_writer_for_another() {
    let (stalled, store) = open(pool(32_768).io_threads(4).background_writer(true), 0);
    let (healthy, _) = attach(stalled.pool(), 0);
    let _stall = store.calls.stall_background(Op::Write);
    let load = |file: &bufpool::PoolFile| {
        let mut ring = file.ring(Strategy::BulkWrite);
        (0..1500).for_each(|_| ring.allocate().unwrap().put(1));
    };
    load(&stalled);
    eventually(|| store.calls.of(Op::Write).len() == 2);
    load(&healthy);
    eventually(|| healthy.stats().pages_written() >= 1024);
}

#[test]
fn dropping_a_pool_waits_only_for_the_read_in_progress() {
    let (file, store) = open(pool(4096).io_threads(1), 8000);
    file.overwrite(1).unwrap().put(2);
    let gate = store.calls.stall(Op::Read);
    file.prefetch((0..8000).step_by(2));
    gate.await_call();
    thread::scope(|scope| {
        scope.spawn(|| drop(file));
        // The dirty page is written after the loads have been cancelled.
        eventually(|| store.calls.count() > 1);
        gate.open(Verdict::Pass);
    });
    assert_eq!(store.calls.of(Op::Read).len(), 1);
}
