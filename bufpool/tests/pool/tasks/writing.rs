//! Write-through and no-steal pins, whose writes a task leaves to an I/O thread.

use std::sync::Arc;

use bufpool::{ErrorKind, FileOptions, SendWriteGuard};

use super::*;

fn written_through() -> (PoolFile, Arc<Store>) {
    open_with(pool(4), 4, FileOptions::new().write_through(true))
}

fn changed(file: &PoolFile, page: u64, version: u64) -> SendWriteGuard<'_> {
    let mut guard = block_on(file.write_async(page)).unwrap();
    guard.put(version);
    guard
}

#[test]
fn a_task_does_not_wait_for_the_write_however_it_lets_the_page_go() {
    let releases: [fn(SendWriteGuard<'_>); 4] = [
        |page| drop(page),
        |page| drop(page.downgrade()),
        |page| drop(page.into_owned().unwrap()),
        |mut page| {
            let hold = page.hold_back().unwrap();
            drop((page, hold));
        },
    ];
    for release in releases {
        let (file, store) = written_through();
        let gate = store.calls.stall(Op::Write);
        release(changed(&file, 0, 2));
        gate.await_call();
        assert_eq!(store.version(0), Some(1));
        drop(gate);
        eventually(|| file.stats().pages_written() == 1);
        assert_eq!((store.version(0), store.synced(0)), (Some(2), Some(1)));
    }
}

#[test]
fn such_a_write_is_counted_as_write_through() {
    let (file, _) = written_through();
    drop(changed(&file, 0, 2));
    eventually(|| file.stats().pages_written() == 1);
    assert_eq!((file.stats().write_through_writes, file.stats().checkpoint_writes), (1, 0));
}

#[test]
fn a_page_that_changes_during_its_write_is_written_again() {
    let (file, store) = written_through();
    let gate = store.calls.stall(Op::Write);
    drop(changed(&file, 0, 2));
    gate.await_call();
    (0..4).for_each(|page| drop(changed(&file, page, 3)));
    drop(gate);
    eventually(|| (0..4).all(|page| store.version(page) == Some(3)));
}

#[test]
fn a_page_is_written_even_if_its_next_writer_changes_nothing() {
    let (file, store) = written_through();
    let gate = store.calls.stall(Op::Write);
    drop(changed(&file, 0, 2));
    gate.await_call();
    (1..3).for_each(|page| drop(changed(&file, page, 2)));
    let idle = file.write(1).unwrap();
    drop(gate);
    eventually(|| store.version(2) == Some(2));
    drop(idle);
    eventually(|| store.version(1) == Some(2));
}

#[test]
fn a_sync_covers_every_guard_that_was_dropped_before_it() {
    let (file, store) = written_through();
    for version in 2..100 {
        drop(changed(&file, version % 4, version));
        file.sync().unwrap();
        assert_eq!(store.synced(version % 4), Some(version));
    }
}

#[test]
fn a_sync_does_not_complain_of_a_no_steal_page() {
    let (file, store) = written_through();
    let hold = changed(&file, 0, 2).hold_back().unwrap();
    drop(changed(&file, 1, 2));
    file.sync().unwrap();
    assert_eq!([store.synced(0), store.synced(1)], [Some(1), Some(2)]);
    drop(hold);
    file.sync().unwrap();
    assert_eq!(store.synced(0), Some(2));
}

#[test]
fn a_write_that_fails_is_a_background_error_and_fails_the_next_sync() {
    let (file, store) = written_through();
    store.calls.always(Op::Write, Verdict::Fail);
    drop(changed(&file, 0, 2));
    eventually(|| file.pool().take_background_error().is_some_and(|error| error.kind() == IO));
    fails(file.sync(), IO);
    store.calls.heal();
    file.sync().unwrap();
    assert_eq!(store.synced(0), Some(2));
}

#[test]
fn the_owned_guard_of_a_thread_is_written_as_it_is_dropped() {
    let (file, store) = written_through();
    file.pin(0).unwrap().into_write().unwrap().put(2);
    let mut page = file.pin(1).unwrap().into_write().unwrap();
    page.put(2);
    let _reader = elsewhere(|| page.downgrade());
    assert_eq!(store.calls.of(Op::Write), [[0], [1]]);
}

#[test]
fn a_no_steal_pin_of_a_task_keeps_its_page_from_the_store() {
    let (file, store) = open(no_wait_pool(2), 8);
    let hold = changed(&file, 0, 2).hold_back().unwrap();
    (1..8).for_each(|page| drop(changed(&file, page, 2)));
    fails(block_on(file.checkpoint_async()), ErrorKind::HeldBack);
    assert_eq!([store.synced(0), store.synced(7)], [Some(1), Some(2)]);
    hold.into_write().unwrap().put(3);
    block_on(file.checkpoint_async()).unwrap();
    assert_eq!(store.synced(0), Some(3));
}
