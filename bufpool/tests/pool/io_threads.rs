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
