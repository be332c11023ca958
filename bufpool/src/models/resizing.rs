//! Rules 1, 4 and 8 while the pool changes its size, and the write buffers that change with it.

/// The engine keeps its write buffers private, and a queue for them would take more threads than
/// loom has. The models therefore borrow them from a second copy of the module.
#[path = "../engine/staging.rs"]
#[allow(dead_code, clippy::duplicate_mod)]
mod staging;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;

use loom::thread::yield_now;

use self::staging::Staging;
use super::{Fixture, PAGE_SIZE, bump, model, pool_of, race_then, spawn};
use crate::FileOptions;

/// Two partitions of one frame. Page 0 is at home in the first, and page 1 in the last.
fn shrinkable() -> Fixture {
    Fixture::with(pool_of(2).partitions(2), FileOptions::new())
}

fn with_page_1_in_the_last_frame() -> Fixture {
    let fixture = shrinkable();
    fixture.read(1);
    assert_eq!(fixture.frames(), [None, Some(1), None, None]);
    fixture
}

fn shrink(fixture: &Fixture) {
    let pool = fixture.file.pool();
    pool.resize(1).unwrap();
    assert_eq!(pool.frame_count(), 1);
}

/// Checks that every frame that the pool has is usable, and that no other is used.
fn assert_within_its_frames(fixture: &Fixture) {
    let count = fixture.file.pool().frame_count();
    let is_within = || fixture.frames().into_iter().flatten().all(|frame| frame < count);
    assert!(is_within(), "a retired frame has kept its page");
    fixture.assert_idle();
    assert!(is_within(), "a retired frame has got a page");
}

#[test]
fn a_move_against_a_reader() {
    let read = |fixture: &Fixture| _ = fixture.read(1);
    race_then(with_page_1_in_the_last_frame, shrink, read, |fixture| {
        assert_eq!((fixture.read(1), fixture.store.contents().reads), (0, 1));
        assert_within_its_frames(fixture);
    });
}

#[test]
fn a_move_against_a_writer() {
    let write = |fixture: &Fixture| fixture.bump(1);
    race_then(with_page_1_in_the_last_frame, shrink, write, |fixture| {
        assert_eq!(fixture.read(1), 1);
        fixture.file.checkpoint().unwrap();
        assert_eq!(fixture.store.contents().synced[1], Some(1));
    });
}

#[test]
fn a_move_against_a_free() {
    let free = |fixture: &Fixture| fixture.file.free(1).unwrap();
    race_then(with_page_1_in_the_last_frame, shrink, free, |fixture| {
        assert_eq!(fixture.frames(), [None; 4]);
        assert_within_its_frames(fixture);
    });
}

/// The change may come after the shrink has written the dirty pages, so that the move writes it.
#[test]
fn a_move_against_a_checkpoint() {
    fn change_and_checkpoint<const YIELDS: bool>(fixture: &Fixture) {
        fixture.bump(1);
        // This lets the move begin without using up a preemption.
        if YIELDS {
            yield_now();
        }
        fixture.file.checkpoint().unwrap();
        assert_eq!(fixture.store.contents().synced[1], Some(1));
    }
    for user in [change_and_checkpoint::<false>, change_and_checkpoint::<true>] {
        race_then(with_page_1_in_the_last_frame, shrink, user, |fixture| {
            assert_eq!(fixture.read(1), 1);
        });
    }
}

/// Page 1 is the hotter one, so it moves to the frame of page 0.
#[test]
fn a_move_against_a_writer_of_the_page_that_it_replaces() {
    model(|| {
        let fixture = shrinkable();
        fixture.read(0);
        fixture.bump(1);
        fixture.read(1);
        let writer = fixture
            .spawn(|fixture| fixture.file.try_write(0).unwrap().map(|mut guard| bump(&mut guard)));
        fixture.file.pool().resize(1).unwrap();
        let has_written = writer.join().unwrap().is_some();
        assert_eq!([fixture.read(1), fixture.read(0)], [1, u8::from(has_written)]);
        assert_within_its_frames(&fixture);
    });
}

#[test]
fn a_miss_during_a_shrink_keeps_no_retired_frame() {
    race_then(shrinkable, shrink, |fixture| _ = fixture.read(1), assert_within_its_frames);
}

#[test]
fn a_failed_load_during_a_shrink_frees_no_retired_frame() {
    let fail_to_load = |fixture: &Fixture| {
        fixture.store.contents().reads_to_fail = 1;
        assert!(fixture.file.read(1).is_err());
    };
    race_then(shrinkable, shrink, fail_to_load, |fixture| {
        fixture.read(2);
        assert_within_its_frames(fixture);
    });
}

#[test]
fn growth_wakes_a_miss_that_waits_for_a_frame() {
    for partitions in [1, 2] {
        model(move || {
            let builder = pool_of(1).max_frames(2).partitions(partitions);
            let fixture = Fixture::with(builder, FileOptions::new());
            let _pin = fixture.file.pin(0).unwrap();
            let grower = fixture.spawn(|fixture| fixture.file.pool().resize(2).unwrap());
            fixture.read(1);
            grower.join().unwrap();
            assert_eq!(fixture.frames(), [Some(0), Some(1), None, None]);
        });
    }
}

/// Two small buffers of one page each.
fn write_buffers() -> Arc<Staging> {
    Arc::new(Staging::new(1, PAGE_SIZE).unwrap())
}

/// The later ticket may wake first and sleep again. The borrowers unmap their buffers instead of
/// returning them, so that no return makes up for a lost wake-up.
#[test]
fn two_returned_write_buffers_reach_two_borrowers() {
    model(|| {
        let staging = write_buffers();
        let held = [staging.small.borrow(), staging.small.borrow()];
        let borrowers = [(); 2].map(|()| {
            let staging = Arc::clone(&staging);
            spawn(move || {
                let mut buffer = staging.small.borrow();
                let address = buffer.bytes().as_ptr().addr();
                drop(std::mem::take(&mut buffer.storage));
                std::mem::forget(buffer);
                address
            })
        });
        drop(held);
        let [one, other] = borrowers.map(|borrower| borrower.join().unwrap());
        assert_ne!(one, other);
    });
}

#[test]
fn a_busy_borrower_does_not_overtake_one_that_waits_for_a_write_buffer() {
    model(|| {
        let (staging, is_served) = (write_buffers(), Arc::new(AtomicBool::new(false)));
        let (_kept, returned) = (staging.small.borrow(), staging.small.borrow());
        // Without preemption, the other thread runs until it has a ticket and sleeps.
        loom::stop_exploring();
        let waiter = spawn({
            let (staging, is_served) = (Arc::clone(&staging), Arc::clone(&is_served));
            move || {
                let _buffer = staging.small.borrow();
                is_served.store(true, Relaxed);
            }
        });
        yield_now();
        loom::explore();
        drop(returned);
        let _again = staging.small.borrow();
        assert!(is_served.load(Relaxed));
        waiter.join().unwrap();
    });
}

#[test]
fn new_write_buffers_wake_a_borrower_and_replace_the_old_ones() {
    model(|| {
        let staging = write_buffers();
        let old = [staging.small.borrow(), staging.small.borrow()];
        let resizer = spawn({
            let staging = Arc::clone(&staging);
            move || staging.resize(2)
        });
        assert_eq!(staging.small.borrow().capacity(), 2);
        resizer.join().unwrap();
        drop(old);
        assert_eq!(staging.small.borrow().capacity(), 2);
    });
}
