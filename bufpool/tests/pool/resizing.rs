//! Growing and shrinking a pool that is in use.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::SeqCst;
use std::thread;
use std::time::Duration;

use bufpool::{ErrorKind, Policy, PoolFile, Strategy};

use crate::support::*;

fn contents(file: &PoolFile) -> Vec<(usize, u64, bool)> {
    file.pool().frames().map(|it| (it.frame, it.page.number, it.is_dirty)).collect()
}

#[test]
fn sizes_outside_the_limits_are_refused() {
    let resizable = pool(8).max_memory(100 * PAGE_SIZE).build().unwrap();
    for frames in [0, 101, usize::MAX] {
        assert_says(&fails(resizable.resize(frames), ErrorKind::InvalidInput), "1 to 100 frames");
    }
    let by_default = pool(8).build().unwrap();
    fails(by_default.resize(9), ErrorKind::InvalidInput);
    [1, 8, 8].into_iter().for_each(|frames| by_default.resize(frames).unwrap());
    for most in [7, (1 << 30) + 1] {
        fails(pool(8).max_frames(most).build(), ErrorKind::InvalidInput);
    }
}

#[test]
fn every_frame_is_usable_and_no_change_is_lost_at_any_size() {
    let own = [false, true].map(|is_resizable| checked_lru(is_resizable).0);
    for (policy, partitions) in every_policy().chain(own).zip([1, 3, 8].into_iter().cycle()) {
        let builder = no_wait_pool(20).max_frames(300).policy(policy).partitions(partitions);
        let (file, _) = open(builder, 300);
        for (version, frames) in (2..).zip([300, 7, 1, 2, 64, 63, 20]) {
            put(&file, (0..300).rev(), version);
            let before = file.occupancy().resident;
            file.pool().resize(frames).unwrap();
            assert_eq!(file.pool().frame_count(), frames);
            assert_eq!(file.occupancy().resident, before.min(frames));
            assert!(file.pool().frames().all(|it| get(&file, it.page.number) == version));
            assert!((0..300).all(|page| get(&file, page) == version));
            assert_eq!(file.occupancy().resident, frames);
            assert_no_frame_is_lost(&file);
        }
        assert!(file.pool().take_background_error().is_none());
    }
}

#[test]
fn shrinking_keeps_the_hot_pages_wherever_they_are() {
    let is_hot = |page: &u64| page % 8 == 5;
    for (policy, partitions) in every_policy().flat_map(|it| [(it.clone(), 1), (it, 4)]) {
        let (file, _) = open(pool(2048).policy(policy.clone()).partitions(partitions), 4096);
        touch(&file, 0..2048);
        for round in 0..8 {
            touch(&file, (0..2048).filter(is_hot));
            touch(&file, 2048 + 32 * round..2048 + 32 * (round + 1));
        }
        touch(&file, (0..2048).filter(is_hot));
        file.pool().resize(600).unwrap();
        let kept = resident(&file, 0..2048).into_iter().filter(is_hot).count();
        // These two ignore a second access to a new page, so they know no hot pages here.
        let is_blind = ["2q", "midpoint"].contains(&&*policy.to_string());
        assert!(kept >= 250 || is_blind, "{policy} in {partitions} kept {kept}");
    }
}

#[test]
fn the_default_policy_remembers_which_pages_are_hot() {
    for frames in [4000, 1000] {
        let builder = pool(2000).max_frames(4000).policy(Policy::default());
        let file = builder.build().unwrap().attach(Blank).unwrap();
        let read = |pages: std::ops::Range<u64>| pages.for_each(|it| drop(file.read(it).unwrap()));
        read(10_000..11_500);
        for round in 0..20 {
            read(0..500);
            read(20_000 + 200 * round..20_200 + 200 * round);
        }
        file.pool().resize(frames).unwrap();
        read(100_000..120_000);
        assert!(resident(&file, 0..500).len() > 480, "{frames}");
    }
}

#[test]
fn a_policy_that_does_not_opt_in_is_rebuilt_and_told_the_coldest_page_first() {
    let (policy, instances) = checked_lru(false);
    let (file, _) = open(pool(6).max_frames(9).policy(policy), 9);
    touch(&file, [0, 1, 2, 3, 4, 5, 4, 0, 5, 2]);
    file.pool().resize(9).unwrap();
    assert_eq!(instances.last(), (9, vec![1, 3, 4, 0, 5, 2]));
    file.pool().resize(4).unwrap();
    assert_eq!(instances.last(), (4, vec![4, 0, 5, 2]));
    assert_eq!((file.stats().misses, file.stats().evictions), (6, 2));
}

#[test]
fn a_policy_that_opts_in_is_kept() {
    let (policy, instances) = checked_lru(true);
    let (file, _) = open(pool(6).max_frames(9).policy(policy), 9);
    touch(&file, 0..6);
    [9, 3].into_iter().for_each(|frames| file.pool().resize(frames).unwrap());
    assert_eq!((instances.sizes(), resident(&file, 0..9)), (vec![6], vec![3, 4, 5]));
    assert!(file.pool().take_background_error().is_none());
}

#[test]
fn a_policy_that_panics_when_it_is_rebuilt_loses_nothing() {
    let policy = Policy::custom("once", |frames| match frames {
        8 => Watched::new(frames),
        _ => blow_up(),
    });
    let (file, _) = open(pool(8).policy(policy), 20);
    put(&file, 0..8, 2);
    file.pool().resize(3).unwrap();
    assert_eq!(file.pool().take_background_error().unwrap().kind(), ErrorKind::Policy);
    assert!((0..8).all(|page| get(&file, page) == 2));
    assert_no_frame_is_lost(&file);
}

#[test]
fn what_is_in_the_way_fails_the_shrink_and_nothing_changes() {
    let (file, store) = open(pool(16).partitions(1).wait_timeout(Duration::from_millis(20)), 16);
    put(&file, 0..16, 2);
    let before = contents(&file);
    let fails_as = |kind| {
        let error = fails(file.pool().resize(4), kind);
        assert_eq!((file.pool().frame_count(), contents(&file)), (16, before.clone()));
        error
    };
    let pin = file.pin(15).unwrap();
    assert_eq!(fails_as(ErrorKind::InUse).page(), Some(15));
    drop(pin);
    let guard = file.read(9).unwrap();
    fails_as(ErrorKind::WouldDeadlock);
    assert_says(&elsewhere(|| fails_as(ErrorKind::InUse)), "keeps its size");
    drop(guard);
    store.calls.always(Op::Write, Verdict::Fail);
    fails_as(IO);
    store.calls.heal();
    panic_holding(file.write(12).unwrap());
    fails_as(ErrorKind::Poisoned);

    file.discard(12).unwrap();
    let _in_a_frame_that_stays = file.pin(0).unwrap();
    file.pool().resize(4).unwrap();
    assert!((0..16).all(|page| get(&file, page) == 2 - u64::from(page == 12)));
}

#[test]
fn a_pin_that_arrives_during_the_shrink_undoes_it() {
    for policy in [Policy::adaptive(), Policy::gclock(), checked_lru(false).0, checked_lru(true).0]
    {
        let (file, store) = open(no_wait_pool(16).policy(policy).partitions(2), 32);
        put(&file, 0..16, 2);
        let last = file.pool().frames().last().unwrap().page.number;
        let gate = store.calls.stall(Op::Write);
        let pin = thread::scope(|scope| {
            let shrink = scope.spawn(|| file.pool().resize(4));
            gate.await_call();
            let pin = file.pin(last).unwrap();
            drop(gate);
            fails(shrink.join().unwrap(), ErrorKind::InUse);
            pin
        });
        drop(pin);
        assert_eq!(file.pool().frame_count(), 16);
        assert!((0..32).all(|page| get(&file, page) == 1 + u64::from(page < 16)));
        assert_no_frame_is_lost(&file);
        assert!(file.pool().take_background_error().is_none());
    }
}

#[test]
fn a_page_that_is_always_in_use_is_moved_too() {
    let (file, _) = open(pool(8), 8);
    touch(&file, 0..8);
    let is_done = AtomicBool::new(false);
    thread::scope(|scope| {
        let readers = |_| {
            scope.spawn(|| {
                while !is_done.load(SeqCst) {
                    let _page = file.read(7).unwrap();
                    thread::yield_now();
                }
            })
        };
        let _readers: Vec<_> = (0..4).map(readers).collect();
        let writer = scope.spawn(|| {
            let versions = (2..).take_while(|_| !is_done.load(SeqCst));
            versions.inspect(|&version| put(&file, [6], version)).last().unwrap_or(1)
        });
        eventually(|| file.stats().hits > 1000);
        let shrunk = file.pool().resize(3);
        is_done.store(true, SeqCst);
        shrunk.unwrap();
        assert_eq!(writer.join().unwrap(), get(&file, 6));
    });
}

#[test]
fn growing_wakes_a_miss_that_waits_for_a_frame() {
    let (file, _) = open(pool(1).max_frames(2), 2);
    let _pin = file.pin(0).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| get(&file, 1));
        eventually(|| file.stats().frame_waits == 1);
        file.pool().resize(2).unwrap();
    });
}

#[test]
fn a_moved_page_keeps_its_lsn_and_its_place_in_the_redo_point() {
    let (file, store, log) = open_logged(pool(8), 8);
    let lsns: Vec<_> = (0..8).map(|page| file.write(page).unwrap().put_logged(&log)).collect();
    file.pool().resize(2).unwrap();
    assert_eq!((file.read(7).unwrap().lsn(), file.stats().misses), (lsns[7], 8));
    assert_eq!((store.version(7), file.redo_point().unwrap()), (Some(lsns[7]), lsns[0]));
}

#[test]
fn a_scan_outlives_the_frames_of_its_ring_buffer() {
    let (file, _) = open(pool(4096), 9000);
    let mut scan = file.ring(Strategy::BulkRead).scan(1000..);
    assert_eq!(scan.by_ref().take(2000).count(), 2000);
    (0..3).for_each(|_| touch(&file, 0..40));
    file.pool().resize(64).unwrap();
    let before = file.stats();
    assert!(scan.map(|page| page.unwrap().number()).eq(3000..9000));
    assert!(file.stats().since(&before).pages_read <= 6000);
    assert!(resident(&file, 0..40).len() >= 32, "the ring buffer has shrunk with the pool");
}

#[test]
fn a_small_shrink_rebuilds_no_policy_that_opts_in() {
    let (policy, instances) = checked_lru(true);
    let (file, _) = open(pool(4096).partitions(4).policy(policy), 4096);
    touch(&file, 0..4096);
    file.pool().resize(4080).unwrap();
    assert_eq!(instances.sizes(), [1024; 4]);
}

#[test]
fn a_shrink_that_waits_for_a_pin_stops_neither_readers_nor_a_growth() {
    let (file, _) = open(pool(2).max_frames(4), 4);
    touch(&file, [0]);
    let pin = file.pin(1).unwrap();
    thread::scope(|scope| {
        let shrink = scope.spawn(|| file.pool().resize(1));
        thread::sleep(A_MOMENT);
        file.pool().resize(4).unwrap();
        touch(&file, 0..4);
        drop(pin);
        shrink.join().unwrap().unwrap();
    });
    assert_eq!(file.occupancy().resident, 1);
}

#[test]
fn a_file_is_closed_whole_while_a_shrink_waits_for_its_page() {
    for _ in 0..20 {
        let (file, store) = open(pool(2), 2);
        touch(&file, [0]);
        put(&file, [1], 2);
        let (pool, gate) = (file.pool().clone(), store.calls.stall(Op::Write));
        thread::scope(|scope| {
            let flush = scope.spawn(|| file.flush());
            gate.await_call();
            let mut page = file.write(1).unwrap();
            let shrink = scope.spawn(|| pool.resize(1));
            page.put(3);
            thread::sleep(Duration::from_millis(1));
            drop(page);
            let close = scope.spawn(|| file.close());
            thread::sleep(Duration::from_millis(1));
            drop(gate);
            _ = flush.join().unwrap();
            shrink.join().unwrap().and(close.join().unwrap()).unwrap();
        });
        assert_eq!(store.synced(1), Some(3));
    }
}
