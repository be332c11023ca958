//! Write-through: a page is with the store once its guard is dropped, or else the next sync says
//! so.

use std::sync::Arc;
use std::thread;

use bufpool::{ErrorKind, FileOptions, PoolFile};

use crate::support::*;

fn written_through() -> (PoolFile, Arc<Store>) {
    let (store, options) = (Store::new(4, None), FileOptions::new().write_through(true));
    (pool(4).build().unwrap().attach_with(store.clone(), options).unwrap(), store)
}

#[test]
fn write_through_writes_as_the_guard_is_dropped() {
    let (file, store) = written_through();
    put(&file, [0], 2);
    assert_eq!(file.write(1).unwrap().version(), 1);
    let mut page = file.write(2).unwrap();
    page.put(2);
    let _reader = page.downgrade();
    assert_eq!(store.calls.of(Op::Write), [[0], [2]]);
    assert_eq!((file.stats().write_through_writes, store.synced(0)), (2, Some(1)));

    store.calls.always(Op::Write, Verdict::Fail);
    put(&file, [3], 2);
    assert_eq!(file.pool().take_background_error().unwrap().page(), Some(3));
    store.calls.heal();
    file.checkpoint().unwrap();
    assert_eq!(store.synced(3), Some(2));
}

#[test]
fn a_no_steal_page_is_committed_or_rolled_back_even_under_write_through() {
    let (file, store) = written_through();
    let [committed, rolled_back] = [0, 1].map(|page| {
        let mut page = file.write(page).unwrap();
        page.put(2);
        page.hold_back().unwrap()
    });
    assert!(store.calls.of(Op::Write).is_empty());
    drop(committed);
    let page = file.write(1).unwrap();
    drop(rolled_back);
    page.discard().unwrap();
    assert_eq!((store.version(0), store.version(1), get(&file, 1)), (Some(2), Some(1), 1));
}

#[test]
fn the_next_writer_waits_until_the_page_has_been_copied() {
    let (file, store) = written_through();
    thread::scope(|scope| {
        let gate = store.calls.stall(Op::Write);
        scope.spawn(|| put(&file, [0], 2));
        gate.await_call();
        // This one must wait for the first write to end before it can make its own.
        let second = scope.spawn(|| {
            put(&file, [0], 3);
            store.version(0)
        });
        eventually(|| file.try_read(0).unwrap().is_some_and(|page| page.version() == 3));
        assert!(file.try_write(0).unwrap().is_none());
        drop(gate);
        assert_eq!(second.join().unwrap(), Some(3));
    });
}

#[test]
fn a_sync_makes_up_for_a_write_that_failed_or_fails_too() {
    let (file, store) = written_through();
    store.calls.always(Op::Write, Verdict::Fail);
    put(&file, [0], 2);
    fails(file.sync(), IO);
    fails(file.sync(), IO);
    store.calls.heal();
    let hold = file.overwrite(2).unwrap().hold_back().unwrap();
    fails(file.sync(), ErrorKind::HeldBack);
    assert_eq!(store.synced(0), Some(2));
    drop(hold);
    file.sync().unwrap();

    // Once that write has been retried, a sync ignores a no-steal page.
    let _hold = file.overwrite(1).unwrap().hold_back().unwrap();
    file.sync().unwrap();
}

#[test]
fn a_commit_that_meets_another_writer_is_not_synced_without_its_page() {
    let (file, store) = written_through();
    let mut page = file.write(0).unwrap();
    let hold = page.hold_back().unwrap();
    page.put(2);
    elsewhere(|| drop(hold));
    fails(file.sync(), ErrorKind::WouldDeadlock);
    drop(page);
    file.sync().unwrap();
    assert_eq!(store.synced(0), Some(2));
}

#[test]
fn a_guard_whose_free_is_refused_is_written_like_any_other() {
    let (file, store) = written_through();
    let pin = file.pin(0).unwrap();
    let mut page = pin.write().unwrap();
    page.put(2);
    fails(page.free(), ErrorKind::InUse);
    assert_eq!(store.version(0), Some(2));
}
