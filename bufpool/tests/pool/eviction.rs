//! Rules 2 and 8: a frame in use is never taken, and any other can be.

use std::sync::atomic::Ordering::SeqCst;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::{Arc, Barrier};
use std::thread;
use std::time::{Duration, Instant};

use bufpool::{ErrorKind, PagePin, PoolFile};
use parking_lot::Mutex;

use crate::support::*;

fn pin_all(file: &PoolFile, pages: impl IntoIterator<Item = u64>) -> Vec<PagePin> {
    pages.into_iter().map(|page| file.pin(page).unwrap()).collect()
}

#[test]
fn a_thousand_dirty_pages_pass_through_one_frame() {
    for policy in every_policy() {
        let (file, _) = open(no_wait_pool(1).policy(policy).background_writer(true), 1000);
        put(&file, 0..1000, 2);
        assert!((0..1000).all(|page| get(&file, page) == 2));
    }
}

#[test]
fn any_n_pages_fit_in_n_frames() {
    for (policy, frames) in every_policy().flat_map(|p| [1, 2, 3, 8, 33].map(|n| (p.clone(), n))) {
        let (file, _) = open(no_wait_pool(frames).policy(policy).io_threads(1), 33 << 10);
        // Strides that a weak hash would send to one bucket, after a prefetch of other pages.
        for stride in [1, 64, 1024] {
            file.prefetch(5000..6000);
            let pages = (0..frames as u64).map(|index| index * stride);
            let mut guards: Vec<_> = pages.map(|page| file.write(page).unwrap()).collect();
            guards.iter_mut().for_each(|guard| guard.put(2));
            fails(file.read(4999), ErrorKind::Exhausted);
        }
    }
}

#[test]
fn the_one_unpinned_frame_is_the_victim() {
    for (policy, spare) in every_policy().flat_map(|p| (0..8).map(move |n| (p.clone(), n))) {
        let (file, _) = open(no_wait_pool(8).policy(policy.clone()), 9);
        // The spare page is hot and dirty, and others are held in each of the ways that there are.
        put(&file, (0..8).chain([spare; 5]), 2);
        let others = || (0..8).filter(|&page| page != spare);
        touch(&file, others().take(1).cycle().take(100));
        let _readers: Vec<_> = others().take(2).map(|page| file.read(page).unwrap()).collect();
        let _writer = file.write(others().nth(2).unwrap()).unwrap();
        let _pins = pin_all(&file, others().skip(3));
        assert_eq!(get(&file, 8), 1);
        assert_eq!(resident(&file, 0..8), Vec::from_iter(others()), "{policy}");
    }
}

#[test]
fn a_loading_page_is_never_the_victim() {
    for policy in every_policy() {
        let (file, store) = open(no_wait_pool(2).policy(policy), 16);
        let gate = store.calls.stall(Op::Read);
        thread::scope(|scope| {
            scope.spawn(|| assert_eq!(get(&file, 0), 1));
            gate.await_call();
            touch(&file, 1..15);
            let _pin = file.pin(14).unwrap();
            assert_says(&fails(file.read(15), ErrorKind::Exhausted), "1 loading");
            gate.open(Verdict::Pass);
        });
        assert_eq!(resident(&file, 0..16), [0, 14]);
    }
}

#[test]
fn a_full_pool_fails_after_its_timeout_with_the_counts() {
    let (file, _) = open(pool(3).wait_timeout(A_MOMENT), 4);
    panic_holding(file.write(0).unwrap());
    let (mut pins, start) = (pin_all(&file, 1..3), Instant::now());
    let error = fails(file.read(3), ErrorKind::Exhausted);
    assert!(start.elapsed() >= A_MOMENT);
    assert_eq!(error.page(), Some(3));
    assert_says(&error, "of 3 frames, 2 are pinned, 1 poisoned and 0 loading");
    pins.pop();
    assert_eq!(get(&file, 3), 1);
}

#[test]
fn a_miss_outwaits_the_pools_own_io_whatever_the_timeout() {
    for op in [Op::Read, Op::Write] {
        let (file, store) = open(no_wait_pool(1).io_threads(1), 4);
        file.overwrite(0).unwrap().put(2);
        if op == Op::Read {
            file.flush().unwrap();
        }
        let gate = store.calls.stall(op);
        thread::scope(|scope| {
            match op {
                Op::Read => file.prefetch([1]),
                _ => _ = scope.spawn(|| file.read(2).map(drop)),
            }
            gate.await_call();
            let miss = scope.spawn(|| file.read(2).map(drop));
            thread::sleep(A_MOMENT);
            assert!(!miss.is_finished());
            gate.open(Verdict::Pass);
            // Two misses on one frame may find each other loading, and that counts as pinned.
            assert!(miss.join().unwrap().is_ok() || op == Op::Write);
        });
    }
}

#[test]
fn a_miss_outwaits_a_slow_close_whatever_the_timeout() {
    let (closing, store) = open(no_wait_pool(1), 1);
    let other = closing.pool().attach(Blank).unwrap();
    touch(&closing, [0]);
    let gate = store.calls.stall(Op::Sync);
    thread::scope(|scope| {
        let close = scope.spawn(|| closing.close());
        gate.await_call();
        let miss = scope.spawn(|| other.read(0).map(drop));
        thread::sleep(A_MOMENT);
        gate.open(Verdict::Pass);
        close.join().unwrap().unwrap();
        miss.join().unwrap().unwrap();
    });
}

#[test]
fn a_sleeping_miss_wakes_however_the_frame_is_released() {
    type Hold = fn(&PoolFile) -> Box<dyn std::fmt::Debug + '_>;
    let holds: [Hold; 4] = [
        |file| Box::new(file.read(0).unwrap()),
        |file| Box::new(file.write(0).unwrap()),
        |file| Box::new(file.pin(0).unwrap()),
        |file| {
            touch(file, [0; 100]);
            Box::new(file.read(0).unwrap())
        },
    ];
    for hold in holds {
        let (file, _) = open(pool(1).wait_timeout(Duration::MAX), 4);
        let held = hold(&file);
        let misses = [1, 2, 3].map(|page| {
            let file = file.clone();
            thread::spawn(move || get(&file, page))
        });
        eventually(|| file.stats().frame_waits == 3);
        drop(held);
        eventually(|| misses.iter().all(|miss| miss.is_finished()));
        assert_eq!(misses.map(|miss| miss.join().unwrap()), [1; 3]);
    }
}

const MANY: u64 = 100_000;

#[test]
fn every_policy_finds_the_last_few_of_a_hundred_thousand_frames() {
    for policy in every_policy() {
        let file =
            no_wait_pool(MANY as usize).policy(policy).build().unwrap().attach(Blank).unwrap();
        let pins = pin_all(&file, 0..MANY).into_iter();
        let _pins: Vec<_> = pins.filter(|pin| pin.number() % 1000 != 500).collect();
        let _last = pin_all(&file, MANY..MANY + 100);
        fails(file.read(2 * MANY), ErrorKind::Exhausted);
    }
}

/// The pool asks the policy once for a miss, and twice before it sleeps.
#[test]
fn a_blocked_miss_does_not_search_while_it_sleeps() {
    let proposals = Arc::new(AtomicUsize::new(0));
    let counter = proposals.clone();
    let policy = watched_lru(move |event| {
        counter.fetch_add(matches!(event, Event::Proposal(_)).into(), SeqCst);
    });
    let file = pool(MANY as usize).policy(policy).build().unwrap().attach(Blank).unwrap();
    let mut pins = pin_all(&file, 0..MANY);
    pins.retain(|pin| pin.number() % 1000 != 500);
    pins.extend(pin_all(&file, MANY..MANY + 100));
    assert_eq!(proposals.swap(0, SeqCst), 100);

    thread::scope(|scope| {
        let miss = scope.spawn(|| get(&file, 2 * MANY));
        eventually(|| file.stats().frame_waits == 1);
        // Hits on pinned pages free no frame.
        touch(&file, 0..400);
        thread::sleep(A_MOMENT);
        assert!(proposals.load(SeqCst) <= 2 && !miss.is_finished());
        drop(pins.swap_remove(77_777));
    });
    assert_eq!(proposals.load(SeqCst), 3);
}

#[test]
fn a_victim_that_is_taken_between_proposal_and_claim_keeps_its_change() {
    for keeps_pin in [false, true] {
        let (meeting, is_first) = (Arc::new(Barrier::new(2)), AtomicBool::new(true));
        let inside = meeting.clone();
        let policy = watched_lru(move |event| {
            if event == Event::Proposal(Some(0)) && is_first.swap(false, SeqCst) {
                inside.wait();
                inside.wait();
            }
        });
        let (file, store) = open(pool(1).policy(policy), 2);
        touch(&file, [0]);
        thread::scope(|scope| {
            scope.spawn(|| get(&file, 1));
            meeting.wait();
            put(&file, [0], 2);
            let pin = keeps_pin.then(|| file.pin(0).unwrap());
            meeting.wait();
            eventually(|| pin.is_none() || file.stats().frame_waits == 1);
        });
        assert_eq!((store.version(0), resident(&file, 0..2)), (Some(2), vec![1]));
    }
}

#[test]
fn a_queued_hit_is_not_credited_to_the_frames_next_page() {
    let (meeting, events) = (Arc::new(Barrier::new(2)), Arc::new(Mutex::new(Vec::new())));
    let (inside, seen) = (meeting.clone(), events.clone());
    let policy = watched_lru(move |event| {
        seen.lock().push(event);
        if event == Event::Proposal(Some(0)) {
            inside.wait();
            inside.wait();
        }
    });
    let (file, _) = open(pool(2).policy(policy), 4);
    touch(&file, 0..2);
    thread::scope(|scope| {
        scope.spawn(|| get(&file, 2));
        meeting.wait();
        touch(&file, [0]);
        meeting.wait();
    });
    touch(&file, [3]);
    use Event::{Evict, Load, Proposal};
    let expected = [Proposal(Some(0)), Evict(0), Load(2), Proposal(Some(1)), Evict(1), Load(3)];
    assert_eq!(events.lock()[2..], expected);
}

#[test]
fn looking_at_the_frames_disturbs_no_miss() {
    let (file, _) = open(no_wait_pool(1), 4);
    thread::scope(|scope| {
        let misses = scope.spawn(|| touch(&file, (0..4).cycle().take(20_000)));
        while !misses.is_finished() {
            assert!(file.pool().frames().all(|frame| frame.page.number < 4 && frame.pins == 0));
        }
    });
    assert_no_frame_is_lost(&file);
}
