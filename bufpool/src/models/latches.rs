//! Rules 2 and 9: guards exclude each other, and everyone who waits is woken.

use super::{Fixture, bump, model, race, version};
use crate::Strategy;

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
