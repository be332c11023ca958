//! The background writer.

use std::thread;
use std::time::Duration;

use bufpool::Policy;

use crate::support::*;

#[test]
fn it_cleans_the_next_victims_so_that_misses_need_not() {
    let (file, store) = open(pool(64).background_writer(true), 128);
    touch(&file, [0]);
    put(&file, 1..64, 2);
    touch(&file, [64]);
    eventually(|| file.occupancy().dirty == 63 - 16);
    assert_eq!(file.stats().background_writes, 16);
    assert_eq!(store.calls.of(Op::Write), [Vec::from_iter(1..17)]);
    touch(&file, 65..81);
    assert_eq!(file.stats().write_waits, 0);
    assert_eq!(store.version(63), Some(1), "hot pages are left alone");
}

#[test]
fn it_works_under_every_policy() {
    for policy in every_policy() {
        let (file, _) = open(pool(64).policy(policy).background_writer(true), 1000);
        let pages = std::cell::Cell::new(0);
        eventually(|| {
            put(&file, [pages.replace(pages.get() + 1) % 1000], 2);
            file.stats().background_writes > 16
        });
    }
}

#[test]
fn it_writes_nothing_without_demand_or_when_it_is_off() {
    for is_on in [true, false] {
        let (file, _) = open(pool(64).background_writer(is_on), 256);
        put(&file, 0..if is_on { 64 } else { 256 }, 2);
        thread::sleep(A_MOMENT);
        assert_eq!(file.stats().background_writes, 0);
    }
}

#[test]
fn it_bounds_the_age_of_dirty_pages_hot_or_pinned() {
    let (file, store) = open(pool(64).max_dirty_age(Duration::from_millis(5)), 4);
    let (_pin, mut held) = (file.pin(0).unwrap(), file.write(3).unwrap());
    held.put(2);
    for version in 2..4 {
        put(&file, 0..3, version);
        eventually(|| (0..3).all(|page| store.version(page) == Some(version)));
    }
    assert_eq!(store.version(3), Some(1));
    drop(held);
    eventually(|| store.version(3) == Some(2));
    assert!(store.calls.of(Op::Sync).is_empty());
}

#[test]
fn its_errors_reach_the_user_and_it_goes_on() {
    for verdict in [Verdict::Fail, Verdict::Panic] {
        let (file, store) = open(pool(4).max_dirty_age(Duration::from_millis(1)), 4);
        store.calls.always(Op::Write, verdict);
        put(&file, [2], 2);
        eventually(|| file.pool().take_background_error().is_some_and(|e| e.page() == Some(2)));
        fails(file.checkpoint(), IO);
        store.calls.heal();
        eventually(|| store.version(2) == Some(2));
    }
}

#[test]
fn the_default_policys_dirty_victims_wait_for_it_while_misses_take_clean_ones() {
    let (file, store) = open(pool(1024).policy(Policy::default()).background_writer(true), 20_000);
    let mut pages = 0..;
    let mut request = |count| {
        for page in pages.by_ref().take(count) {
            if page % 8 == 0 { put(&file, [page], 2) } else { touch(&file, [page]) }
        }
    };
    request(4000);
    eventually(|| file.stats().background_writes > 0);
    let (gate, before) = (store.calls.stall(Op::Write), file.stats());
    request(600);
    gate.await_call();
    assert_eq!(file.stats().since(&before).write_waits, 0);
}

#[test]
fn it_leaves_a_page_whose_log_is_not_durable_until_the_page_is_overdue() {
    let (file, store, log) = open_logged(pool(64).background_writer(true), 128);
    let change = |page| file.write(page).unwrap().put_logged(&log);
    touch(&file, [0]);
    (1..8).for_each(|page| _ = change(page));
    log.commit();
    (8..64).for_each(|page| _ = change(page));
    touch(&file, [64]);
    eventually(|| file.stats().background_writes == 16);
    assert_eq!(store.calls.of(Op::Write), [Vec::from_iter(1..8), Vec::from_iter(8..17)]);
    assert_eq!(log.calls.of(Op::FlushLog).len(), 1);
}

#[test]
fn a_miss_that_writes_its_victim_adds_no_page_that_needs_a_log_flush() {
    let (file, store, log) = open_logged(pool(64), 128);
    (0..3).for_each(|page| _ = file.write(page).unwrap().put_logged(&log));
    log.commit();
    (3..64).for_each(|page| _ = file.write(page).unwrap().put_logged(&log));
    touch(&file, [64]);
    assert_eq!((store.calls.of(Op::Write), file.stats().log_flushes), (vec![vec![0, 1, 2]], 0));
}

#[test]
fn a_stalled_file_does_not_stop_it_from_writing_another() {
    let pool = pool(64).background_writer(true).build().unwrap();
    let ((stalled, stalled_store), (healthy, _)) = (attach(&pool, 64), attach(&pool, 64));
    let gate = stalled_store.calls.stall(Op::Write);
    touch(&healthy, [63]);
    put(&stalled, [0], 2);
    put(&healthy, 0..62, 2);
    touch(&healthy, [62]);
    gate.await_call();
    eventually(|| healthy.stats().background_writes == 15);
}
