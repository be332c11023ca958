//! Rules 2 and 9: guards exclude each other, and everyone who waits is woken.

use std::sync::Arc;

use super::{Fixture, bump, model, race, spawn, version};
use crate::Strategy;
use crate::frame::{Access, Claim, Exclusive, Flush, FrameArray, WaitMode, WriteConditions};
use crate::id::PageId;
use crate::sys::thread_slot::{self, ThreadSlot};

fn reader_against_writer(is_biased: bool) {
    model(move || {
        let fixture = Fixture::new(1);
        drop(fixture.file.pin(0).unwrap());
        if is_biased {
            fixture.read(0);
        }
        let writer = fixture.spawn(|fixture| fixture.bump(0));
        assert!(fixture.read(0) <= 1);
        writer.join().unwrap();
        assert_eq!(fixture.read(0), 1);
    });
}

#[test]
fn counted_reader_against_writer() {
    reader_against_writer(false);
}

#[test]
fn slot_reader_against_writer() {
    reader_against_writer(true);
}

#[test]
fn two_writers_and_a_reader() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.read(0);
        let writers = [(); 2].map(|()| fixture.spawn(|fixture| fixture.bump(0)));
        fixture.read(0);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_eq!(fixture.read(0), 2);
    });
}

#[test]
fn a_second_read_passes_a_waiting_writer() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.read(0);
        let first = fixture.file.read(0).unwrap();
        let writer = fixture.spawn(|fixture| fixture.bump(0));
        assert_eq!(fixture.read(0), 0);
        drop(first);
        writer.join().unwrap();
    });
}

#[test]
fn upgrade_and_downgrade_against_a_slot_reader() {
    let read_hot = || {
        let fixture = Fixture::new(1);
        fixture.read(0);
        fixture.read(0);
        (fixture, ())
    };
    let upgrade = |fixture: &Fixture| {
        if let Ok(mut guard) = fixture.file.read(0).unwrap().try_upgrade() {
            bump(&mut guard);
            assert_eq!(version(&guard.downgrade(), 0), 1);
        }
    };
    race(read_hot, upgrade, |fixture| _ = fixture.read(0));
}

/// Reads through a ring buffer never bias a frame, so only the state word orders these two.
#[test]
fn ring_reader_against_writer() {
    fn read(fixture: &Fixture) {
        version(&fixture.file.ring(Strategy::BulkRead).read(0).unwrap(), 0);
    }
    let loaded_by_a_ring = || {
        let fixture = Fixture::new(1);
        read(&fixture);
        (fixture, ())
    };
    race(loaded_by_a_ring, read, |fixture| fixture.bump(0));
}

#[test]
fn cleanup_waits_for_a_pin_whose_owner_still_reads() {
    model(|| {
        let fixture = Fixture::new(1);
        let pin = fixture.file.pin(0).unwrap();
        let background_writer =
            fixture.spawn(|fixture| bump(&mut fixture.file.write_for_cleanup(0).unwrap()));
        assert_eq!(version(&pin.read().unwrap(), 0), 0);
        drop(pin);
        background_writer.join().unwrap();
        assert_eq!(fixture.read(0), 1);
    });
}

#[test]
fn cleanup_gives_up_its_priority_when_a_reader_becomes_a_pin() {
    model(|| {
        let fixture = Fixture::new(1);
        let guard = fixture.file.read(0).unwrap();
        let background_writer =
            fixture.spawn(|fixture| bump(&mut fixture.file.write_for_cleanup(0).unwrap()));
        // Wakes the cleanup, which has asked for priority and finds the reader still there.
        drop(guard.pin().unwrap());
        let pin = guard.pin().unwrap();
        drop(guard);
        assert_eq!(version(&pin.read().unwrap(), 0), 0);
        drop(pin);
        background_writer.join().unwrap();
    });
}

#[test]
fn a_reader_does_not_sleep_on_the_frames_next_page() {
    model(|| {
        let fixture = Fixture::new(2);
        let first = fixture.file.write(0).unwrap();
        let reader = fixture.spawn(|fixture| fixture.read(0));
        first.discard().unwrap();
        let _next = fixture.file.write(1).unwrap();
        reader.join().unwrap();
    });
}

#[test]
fn a_reader_with_a_guard_passes_a_writer_that_depends_on_it() {
    model(|| {
        let fixture = Fixture::new(2);
        let first = fixture.file.read(0).unwrap();
        let writer = fixture.spawn(|fixture| fixture.bump(0));
        let reader = fixture.spawn(|fixture| {
            let _parent = fixture.file.read(1).unwrap();
            fixture.read(0)
        });
        assert_eq!(reader.join().unwrap(), 0);
        drop(first);
        writer.join().unwrap();
    });
}

#[test]
fn a_writer_that_latches_again_yields_to_a_starved_waiter_and_is_woken() {
    let waiters: [fn(&Fixture); 3] = [
        |fixture| fixture.bump(0),
        |fixture| _ = fixture.read(0),
        |fixture| fixture.file.flush().unwrap(),
    ];
    for waiter in waiters {
        model(move || {
            let fixture = Fixture::new(1);
            let mut first = fixture.file.write(0).unwrap();
            bump(&mut first);
            let waiter = fixture.spawn(waiter);
            drop(first);
            fixture.bump(0);
            fixture.bump(0);
            waiter.join().unwrap();
            assert!(fixture.file.try_write(0).unwrap().is_some(), "a priority was left behind");
        });
    }
}

#[test]
fn a_miss_is_woken_when_a_writers_priority_ends_without_a_grant() {
    model(|| {
        let fixture = Fixture::new(1);
        let reader = fixture.file.read(0).unwrap();
        // The writer's wait ends when the page is removed, and the miss then needs the same frame.
        let writer = fixture.spawn(|fixture| _ = fixture.file.write(0));
        if let Ok(guard) = reader.try_upgrade() {
            guard.free().unwrap();
        }
        fixture.read(1);
        fixture.read(2);
        writer.join().unwrap();
    });
}

const PAGE: PageId = PageId { file: 0, number: 0 };

/// The public API needs more preemptions than a model has to starve one flush behind another.
#[test]
fn a_flush_that_waits_only_for_io_never_waits_for_a_writer_through_another_flush() {
    model(|| {
        let frames = Arc::new(FrameArray::new(1, 1, 512).unwrap());
        let frame = frames.at(0);
        Claim::empty(frame).unwrap().assign(PAGE, 0, false, false);
        let flush = |wait_mode| {
            let frames = Arc::clone(&frames);
            spawn(move || drop(Flush::acquire(frames.at(0), PAGE, wait_mode)))
        };
        let mut first = Flush::acquire(frame, PAGE, WaitMode::NoWait).unwrap();
        let (checkpoint, write_through) = (flush(WaitMode::Unlimited), flush(WaitMode::ForIo));
        loom::thread::yield_now();
        first.unlatch();
        loom::thread::yield_now();
        drop(first);
        let conditions = WriteConditions::PLAIN;
        let writer = Exclusive::acquire(frame, PAGE, Access::Silent, conditions, WaitMode::NoWait);
        write_through.join().unwrap();
        drop(writer);
        checkpoint.join().unwrap();
    });
}

#[test]
fn a_writer_sees_a_reader_in_a_slot_that_is_taken_or_abandoned_meanwhile() {
    fn read_past_the_end(fixture: &Fixture) {
        ThreadSlot::current().unwrap();
        let guard = fixture.file.read(0).unwrap();
        thread_slot::leave();
        assert!(fixture.file.write(0).is_err());
        version(&guard, 0);
    }
    let read_hot = || {
        let fixture = Fixture::new(1);
        fixture.read(0);
        fixture.read(0);
        (fixture, ())
    };
    race(read_hot, read_past_the_end, |fixture| fixture.bump(0));
}

#[test]
fn a_slot_that_is_abandoned_twice_is_not_reclaimed_under_its_second_reader() {
    fn abandon(key: u64) -> thread_slot::ReaderSlot {
        let reader = ThreadSlot::current().unwrap().publish(key).unwrap();
        thread_slot::leave();
        reader
    }
    model(|| {
        abandon(1).clear();
        let second = spawn(|| _ = abandon(2));
        thread_slot::count_readers(1);
        assert!(!thread_slot::has_published(|_| true), "a later thread's reader is not its own");
        second.join().unwrap();
        assert!(!thread_slot::has_published(|_| true));
        assert_eq!(thread_slot::count_readers(2), 1);
    });
}
