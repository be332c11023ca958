//! Windows that meet dirty victims, pins, failures and stalls.

use std::thread;

use bufpool::{FileOptions, PoolFile};

use super::{open_ahead, read_sizes};
use crate::support::*;

#[test]
fn a_pool_full_of_dirty_pages_reads_ahead_as_a_clean_one_does() {
    let (clean, clean_store) = open_ahead(pool(512), 3000);
    touch(&clean, 0..3000);
    let log = Log::new();
    let store = Store::new(3000, Some(log.clone()));
    let options = FileOptions::new().read_ahead(true).log(log.clone());
    let file = pool(512).build().unwrap().attach_with(store.clone(), options).unwrap();
    let lsns = Vec::from_iter((0..3000).map(|page| file.write(page).unwrap().put_logged(&log)));
    assert_eq!(read_sizes(&store), read_sizes(&clean_store));
    assert!((0..3000).all(|page| get(&file, page) == lsns[page as usize]));
}

#[test]
fn a_bad_page_fails_only_its_own_request() {
    for (verdict, threads) in [(Verdict::Fail, 0), (Verdict::Panic, 0), (Verdict::Fail, 2)] {
        let (file, store) = open_ahead(pool(512).io_threads(threads), 1000);
        store.calls.intercept(move |op, pages| {
            let is_bad = op == Op::Read && pages.iter().any(|page| [5, 300].contains(page));
            if is_bad { verdict } else { Verdict::Pass }
        });
        let failed = (0..1000).filter(|&page| file.read(page).map(|it| it.version()).is_err());
        assert_eq!(Vec::from_iter(failed), [5, 300]);
        assert!(store.calls.of(Op::Read).len() < 120, "it regains its pace");
        store.calls.heal();
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_victim_that_cannot_be_written_ends_the_window_and_loses_nothing() {
    let (file, store) = open_ahead(pool(128), 1000);
    put(&file, (500..624).rev(), 2);
    store.calls.always(Op::Write, Verdict::FailAs(bufpool::StoreErrorKind::Full));
    touch(&file, 0..50);
    assert_eq!(file.pool().take_background_error().unwrap().kind(), FULL);
    store.calls.heal();
    file.checkpoint().unwrap();
    assert!((500..624).all(|page| store.synced(page) == Some(2)));
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_window_waits_for_no_frame() {
    let (file, store) = open_ahead(pool(128), 1000);
    let _pins = Vec::from_iter((500..626).rev().map(|page| file.pin(page).unwrap()));
    touch(&file, 0..100);
    assert_eq!((read_sizes(&store).iter().max(), file.stats().frame_waits), (Some(&2), 0));
}

#[test]
fn nobody_waits_for_a_window_while_its_victim_is_being_written() {
    type Action = fn(&PoolFile);
    let actions: [Action; 3] = [
        |file| put(file, 2..4, 5),
        |file| file.discard_range(2..4).unwrap(),
        |file| touch(file, [3]),
    ];
    for (action, version) in actions.into_iter().zip([5, 1, 1]) {
        let (file, store) = open_ahead(pool(128), 1000);
        put(&file, (500..624).rev(), 2);
        touch(&file, 0..2);
        let gate = store.calls.stall(Op::Write);
        thread::scope(|scope| {
            let reader = scope.spawn(|| get(&file, 2));
            gate.await_call();
            action(&file);
            gate.open(Verdict::Pass);
            assert_eq!(reader.join().unwrap(), version);
        });
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_stream_goes_on_if_the_io_threads_are_stuck_or_the_pool_shrinks() {
    let (file, store) = open_ahead(pool(1024).io_threads(1), 3000);
    let (other, other_store) = attach(file.pool(), 1);
    let _stall = other_store.calls.stall_background(Op::Read);
    other.prefetch([0]);
    touch(&file, 0..1000);
    assert!(store.calls.of(Op::Read).len() < 50);
    drop(_stall);
    file.pool().resize(64).unwrap();
    touch(&file, 1000..3000);
    assert!(read_sizes(&store).last() <= Some(&5) && file.stats().misses < 600);
    file.close().unwrap();
}

#[test]
fn an_unwritable_page_of_another_file_does_not_end_the_windows() {
    let (file, store) = open_ahead(pool(512), 5000);
    let (other, other_store) = attach(file.pool(), 1);
    put(&other, [0], 2);
    other_store.calls.always(Op::Write, Verdict::Fail);
    touch(&file, 0..5000);
    assert!(read_sizes(&store).len() < 170 && other.stats().failed_writes < 170);
    other_store.calls.heal();
    other.checkpoint().unwrap();
    assert_eq!(other_store.synced(0), Some(2));
}

#[test]
fn a_first_use_neither_writes_nor_flushes_a_log() {
    let (logged, _, log) = open_logged(pool(512).io_threads(2), 1000);
    let store = Store::new(5000, None);
    let file = logged.pool().attach_with(store, FileOptions::new().read_ahead(true)).unwrap();
    (0..212).for_each(|page| _ = logged.write(page).unwrap().put_logged(&log));
    touch(&file, 0..200);
    // These fill the empty frames, and their last windows meet the dirty pages.
    touch(&file, 200..300);
    assert!(file.stats().misses == 5 && log.calls.of(Op::FlushLog).is_empty());
    touch(&file, 300..5000);
    assert!(file.stats().misses < 30 && logged.stats().eviction_writes == 212);
}
