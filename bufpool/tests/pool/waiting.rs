//! Rule 9: the pool adds no deadlock, and starves nobody.

use std::cell::RefCell;
use std::sync::Barrier;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::thread;
use std::time::{Duration, Instant};

use bufpool::{ErrorKind, PoolFile, ReadGuard};

use crate::support::*;

/// Returns once a writer has queued for `page`, which others then can't read.
fn await_queued_writer(file: &PoolFile, page: u64) {
    eventually(|| elsewhere(|| file.try_read(page).unwrap().is_none()));
}

#[test]
fn a_thread_with_a_guard_reads_past_a_waiting_writer_and_others_queue() {
    for reads in [0, 100] {
        let (file, _) = open(pool(4), 4);
        touch(&file, vec![0; reads]);
        let first = file.read(0).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| put(&file, [0], 2));
            await_queued_writer(&file, 0);
            assert_eq!(get(&file, 0), 1);
            let holds_another_page = || (file.write(1).unwrap(), get(&file, 0)).1;
            assert_eq!(elsewhere(holds_another_page), 1);

            let latecomer = scope.spawn(|| get(&file, 0));
            thread::sleep(A_MOMENT);
            assert!(!latecomer.is_finished());
            drop(first);
            assert_eq!(latecomer.join().unwrap(), 2);
        });
    }
}

#[test]
fn a_reader_that_a_writer_depends_on_gets_in_however_often_it_asks() {
    let (file, _) = open(pool(4), 4);
    let first = file.read(0).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| put(&file, [0], 2));
        await_queued_writer(&file, 0);
        elsewhere(|| {
            let _parent = file.read(1).unwrap();
            (0..1000).for_each(|_| assert_eq!(get(&file, 0), 1));
        });
        drop(first);
    });
    assert_eq!(get(&file, 0), 2);
}

#[test]
fn neither_a_second_read_nor_a_try_read_under_a_guard_defers_to_a_writer() {
    let (file, _) = open(pool(4), 4);
    touch(&file, [1]);
    let first = file.read(0).unwrap();
    thread::scope(|scope| {
        scope.spawn(|| put(&file, [0], 2));
        await_queued_writer(&file, 0);
        let waits = file.stats().page_waits;
        touch(&file, [0; 100]);
        elsewhere(|| {
            let _parent = file.read(1).unwrap();
            assert!((0..100).all(|_| file.try_read(0).unwrap().is_some()));
        });
        assert_eq!(file.stats().page_waits, waits);
        drop(first);
    });
}

#[test]
fn readers_that_couple_latches_do_not_starve_a_writer() {
    let (file, _) = open(pool(4), 4);
    let (entries, start) = (AtomicU64::new(0), Instant::now());
    // Each reader stays until the next has come in, so the page is free only if that one defers.
    let relay = || loop {
        assert!(start.elapsed() < FOR_EVER, "the writer never had its turn");
        let (_parent, child) = (file.read(0).unwrap(), file.read(1).unwrap());
        let (entry, since) = (entries.fetch_add(1, Relaxed) + 1, Instant::now());
        if child.version() == 2 {
            break;
        }
        eventually(|| entries.load(Relaxed) > entry || since.elapsed() > A_MOMENT);
    };
    thread::scope(|scope| {
        (0..3).for_each(|_| _ = scope.spawn(relay));
        eventually(|| entries.load(Relaxed) > 10);
        put(&file, [1], 2);
    });
}

#[test]
fn a_conflict_with_ones_own_guard_is_an_error_in_a_thread_local_destructor() {
    const PAGES: u64 = 100;
    struct Cursor(&'static PoolFile, Vec<ReadGuard<'static>>);
    impl Drop for Cursor {
        fn drop(&mut self) {
            let Self(file, guards) = self;
            let last = file.write(PAGES).unwrap();
            fails(file.read(PAGES), ErrorKind::WouldDeadlock);
            drop(last);
            (0..PAGES).for_each(|page| _ = fails(file.write(page), ErrorKind::WouldDeadlock));
            guards.clear();
            put(file, 0..PAGES, 2);
        }
    }
    thread_local!(static CURSOR: RefCell<Option<Cursor>> = const { RefCell::new(None) });
    static FILE: std::sync::OnceLock<PoolFile> = std::sync::OnceLock::new();
    let file = FILE.get_or_init(|| open(pool(128), PAGES + 1).0);
    touch(file, [0; 100]);
    let cursor = thread::spawn(|| {
        // It is set first, so it is destroyed after the pool's own thread-locals.
        CURSOR.set(Some(Cursor(file, Vec::new())));
        touch(file, [0]);
        // These are a reader slot, and more guards than any small table holds.
        let guards = (0..PAGES).map(|page| file.read(page).unwrap()).collect();
        CURSOR.with_borrow_mut(|cursor| cursor.as_mut().unwrap().1 = guards);
    });
    cursor.join().unwrap();
    assert_eq!([0, PAGES - 1].map(|page| get(file, page)), [2, 2]);
}

#[test]
fn neither_side_starves_the_other() {
    for crowd_writes in [false, true] {
        let (file, _) = open(pool(1), 1);
        let is_done = AtomicBool::new(false);
        // Yielding under the guard makes the crowd's visits overlap.
        let visit = |writes: bool| {
            let _writer = writes.then(|| file.write(0).unwrap());
            let _reader = (!writes).then(|| file.read(0).unwrap());
            thread::yield_now();
        };
        thread::scope(|scope| {
            for _ in 0..3 {
                scope.spawn(|| {
                    let start = Instant::now();
                    while !is_done.load(Relaxed) {
                        assert!(start.elapsed() < FOR_EVER, "the other side never had its turns");
                        visit(crowd_writes);
                    }
                });
            }
            eventually(|| file.stats().hits > 100);
            (0..20).for_each(|_| visit(!crowd_writes));
            is_done.store(true, Relaxed);
        });
    }
}

#[test]
fn a_checkpoint_gets_along_with_a_writer_that_asks_for_more() {
    let (file, store) = open(pool(2), 4);
    put(&file, [0], 2);
    let mut held = file.write(1).unwrap();
    held.put(2);
    thread::scope(|scope| {
        let checkpoint = scope.spawn(|| file.checkpoint().unwrap());
        eventually(|| store.version(0) == Some(2));
        // A page that the checkpoint has had, and then two that need its frame.
        put(&file, [0, 2, 3], 3);
        assert!(!checkpoint.is_finished());
        drop(held);
    });
    assert_eq!(store.synced(1), Some(2));
}

#[test]
fn a_checkpoint_writes_all_but_the_page_of_its_own_write_guard() {
    let (file, store) = open(pool(4), 4);
    put(&file, 0..3, 2);
    let (_reader, writer) = (file.read(0).unwrap(), file.write(1).unwrap());
    fails(file.flush_page(1), ErrorKind::WouldDeadlock);
    assert_eq!(fails(file.checkpoint(), ErrorKind::WouldDeadlock).page(), Some(1));
    assert_eq!([0, 1, 2].map(|page| store.synced(page).unwrap()), [2, 1, 2]);
    drop(writer);
    file.checkpoint().unwrap();
    assert_eq!(store.synced(1), Some(2));
}

#[test]
fn a_checkpoint_gives_up_on_a_writer_that_waits_for_its_threads_guard() {
    let (file, _) = open(pool(4).wait_timeout(A_MOMENT), 4);
    let (ours, meeting) = (file.read(0).unwrap(), Barrier::new(2));
    thread::scope(|scope| {
        scope.spawn(|| {
            let _theirs = file.write(1).unwrap();
            meeting.wait();
            put(&file, [0], 2);
        });
        meeting.wait();
        let outcome = file.checkpoint();
        drop(ours);
        assert_eq!(fails(outcome, ErrorKind::InUse).page(), Some(1));
    });
}

#[test]
fn a_checkpoint_by_a_thread_with_a_guard_does_not_give_up_on_a_slow_disk() {
    let (file, store) = open(no_wait_pool(4), 4);
    put(&file, [0], 2);
    let gate = store.calls.stall(Op::Write);
    thread::scope(|scope| {
        scope.spawn(|| file.flush().unwrap());
        gate.await_call();
        scope.spawn(|| (file.read(1).unwrap(), file.checkpoint().unwrap()).1);
        thread::sleep(A_MOMENT);
        gate.open(Verdict::Pass);
    });
    assert_eq!(store.synced(0), Some(2));
}

#[test]
fn a_cleanup_lock_waits_for_other_pins_and_lets_their_owners_read() {
    for through_pin in [false, true] {
        let (file, _) = open(pool(2), 2);
        let cursor = file.pin(0).unwrap();
        thread::scope(|scope| {
            let cleaner = scope.spawn(|| match through_pin {
                true => file.pin(0).unwrap().write_for_cleanup().unwrap().put(3),
                false => file.write_for_cleanup(0).unwrap().put(3),
            });
            thread::sleep(A_MOMENT);
            assert_eq!(cursor.read().unwrap().version(), 1);
            cursor.write().unwrap().put(2);
            assert!(!cleaner.is_finished());
            drop(cursor);
        });
        assert_eq!(get(&file, 0), 3);
    }
}

#[test]
fn a_cleanup_lock_times_out_although_a_busy_pinner_keeps_waking_it() {
    let (file, _) = open(pool(2).wait_timeout(A_MOMENT), 2);
    let (mut pin, start) = (file.pin(0).unwrap(), Instant::now());
    thread::scope(|scope| {
        let cleaner = scope.spawn(|| fails(file.write_for_cleanup(0), ErrorKind::InUse));
        while !cleaner.is_finished() {
            assert!(start.elapsed() < FOR_EVER, "it never timed out");
            pin = file.pin(0).unwrap();
            assert_eq!(pin.read().unwrap().version(), 1);
        }
    });
}

#[test]
fn a_cleanup_lock_times_out() {
    let (file, _) = open(pool(2).wait_timeout(A_MOMENT), 2);
    let pins = [file.pin(0).unwrap(), file.pin(0).unwrap()];
    assert_says(&fails(file.write_for_cleanup(0), ErrorKind::InUse), "timed out");
    fails(pins[0].write_for_cleanup(), ErrorKind::InUse);
    assert_eq!(elsewhere(|| get(&file, 0)), 1);
}

#[test]
fn a_miss_gets_the_frame_of_a_page_that_is_always_in_use() {
    for changes in [false, true] {
        let (file, _) = open(pool(1), 2);
        let is_done = AtomicBool::new(false);
        thread::scope(|scope| {
            scope.spawn(|| {
                while !is_done.load(Relaxed) {
                    let _guards = match changes {
                        true => (None, Some(file.write(0).map(|mut it| (it.put(2), it)).unwrap())),
                        false => (Some(file.read(0).unwrap()), None),
                    };
                    thread::sleep(Duration::from_micros(100));
                }
            });
            for _ in 0..20 {
                eventually(|| file.is_resident(0));
                assert_eq!(get(&file, 1), 1);
            }
            is_done.store(true, Relaxed);
        });
        assert_eq!(get(&file, 0), 1 + u64::from(changes));
    }
}

#[test]
fn a_truncation_gets_pages_that_are_never_all_free_at_once() {
    let (file, _) = open(pool(8), 4);
    thread::scope(|scope| {
        for page in 1..4 {
            let file = &file;
            scope.spawn(move || {
                while let Ok(_guard) = file.write(page) {
                    thread::sleep(Duration::from_micros(100));
                }
            });
        }
        eventually(|| file.stats().hits > 30);
        file.truncate(1).unwrap();
    });
    assert_eq!(file.occupancy().resident, 0);
}
