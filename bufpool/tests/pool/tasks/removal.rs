//! Pages and files that go away while tasks are asking for them.

use std::thread;

use bufpool::ErrorKind;

use super::*;

type Removal = (fn(&PoolFile) -> Result<()>, ErrorKind);

/// Each takes page 1 away, and a request for it then gets this error.
const REMOVALS: [Removal; 4] = [
    (|file| file.free(1), NOT_ALLOCATED),
    (|file| file.truncate(1), OUT_OF_RANGE),
    (PoolFile::close, ErrorKind::Closed),
    (PoolFile::abandon, ErrorKind::Closed),
];

fn assert_pool_is_whole(file: &PoolFile) {
    assert!(!file.is_resident(1));
    assert_no_frame_is_lost(&attach(file.pool(), 8).0);
}

#[test]
fn a_removal_waits_for_a_read_in_flight_but_not_for_its_task() {
    for (remove, kind) in REMOVALS {
        let (file, remote) = Remote::attach(&pool(2).build().unwrap(), 2, Reply::Later);
        let tasks = start_reads(&file, [1, 1]);
        thread::scope(|scope| {
            let removal = scope.spawn(|| remove(&file).unwrap());
            thread::sleep(A_MOMENT / 3);
            assert!(!removal.is_finished());
            remote.resume();
        });
        tasks.into_iter().for_each(|task| _ = fails(task.finish(), kind));
        assert_pool_is_whole(&file);
    }
}

#[test]
fn a_page_that_was_read_for_a_task_is_removed_before_the_task_comes() {
    for (remove, kind) in REMOVALS {
        let (file, _) = open(pool(1), 2);
        let task = Task::pending(raise(&file, 1));
        task.await_wake();
        remove(&file).unwrap();
        fails(task.finish(), kind);
        assert_pool_is_whole(&file);
    }
}

#[test]
fn a_miss_that_waits_for_a_frame_finds_its_page_gone() {
    for (remove, kind) in REMOVALS {
        let (file, _) = open(pool(1), 2);
        let pin = attach(file.pool(), 1).0.pin(0).unwrap();
        let tasks = start_reads(&file, [1, 1]);
        eventually(|| file.stats().frame_waits == 1);
        remove(&file).unwrap();
        drop(pin);
        tasks.into_iter().for_each(|task| _ = fails(task.finish(), kind));
        assert_pool_is_whole(&file);
    }
}

#[test]
fn tasks_that_wait_for_a_latch_learn_that_its_holder_has_freed_the_page() {
    let (file, _) = open(pool(2), 2);
    let page = file.write(1).unwrap();
    let tasks = [starved_writer(&file, 1), starved_writer(&file, 1), Task::pending(read(&file, 1))];
    page.free().unwrap();
    tasks.into_iter().rev().for_each(|task| _ = fails(task.finish(), NOT_ALLOCATED));
    assert_pool_is_whole(&file);
}

#[test]
fn a_task_whose_frame_has_gone_to_another_page_still_gets_its_own() {
    let (file, _) = open(pool(1), 2);
    let page = file.write(0).unwrap();
    let tasks = [starved_writer(&file, 0), starved_writer(&file, 0)];
    drop(page);
    let other = file.read(1).unwrap();
    let [mut first, mut second] = tasks;
    first.assert_pending();
    second.assert_pending();
    drop(other);
    assert_eq!([first.finish().unwrap(), second.finish().unwrap()], [2, 3]);
}

#[test]
fn a_guard_keeps_its_file_open_and_a_closed_file_refuses_every_request() {
    let (file, _) = open(pool(2), 2);
    make_hot(&file, 0);
    let guard = at_once(file.read_async(0)).unwrap();
    fails(file.close(), ErrorKind::InUse);
    fails(file.abandon(), ErrorKind::InUse);
    drop(guard);
    let mut scan = file.scan_async(..);
    file.close().unwrap();
    fails(block_on(read(&file, 0)), ErrorKind::Closed);
    fails(block_on(raise(&file, 0)), ErrorKind::Closed);
    fails(block_on(file.pin_async(0)), ErrorKind::Closed);
    fails(block_on(file.checkpoint_async()), ErrorKind::Closed);
    fails(block_on(scan.next()).unwrap(), ErrorKind::Closed);
    assert!(block_on(scan.next()).is_none());
}

#[test]
fn a_pool_shrinks_past_reads_in_flight_and_pages_that_wait_for_their_tasks() {
    let (file, remote) = Remote::attach(&pool(16).build().unwrap(), 8, Reply::Later);
    let tasks = start_reads(&file, 0..8);
    thread::scope(|scope| {
        scope.spawn(|| file.pool().resize(1).unwrap());
        thread::sleep(A_MOMENT / 3);
        remote.resume();
    });
    assert_all_find(tasks, 1);
    assert_eq!(file.pool().frame_count(), 1);
    assert_no_frame_is_lost(&file);
}
