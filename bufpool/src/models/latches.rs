//! Rules 2 and 9: guards exclude each other, and everyone who waits is woken.

use super::{World, bump, model, race, version};
use crate::Strategy;

fn reader_against_writer(make_read_hot: bool) {
    model(move || {
        let world = World::new(1);
        drop(world.file.pin(0).unwrap());
        if make_read_hot {
            world.read(0);
        }
        let writer = world.spawn(|world| world.bump(0));
        assert!(world.read(0) <= 1);
        writer.join().unwrap();
        assert_eq!(world.read(0), 1);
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
        let world = World::new(1);
        world.read(0);
        let writers = [(); 2].map(|()| world.spawn(|world| world.bump(0)));
        world.read(0);
        writers.into_iter().for_each(|writer| writer.join().unwrap());
        assert_eq!(world.read(0), 2);
    });
}

#[test]
fn a_second_read_passes_a_waiting_writer() {
    model(|| {
        let world = World::new(1);
        world.read(0);
        let first = world.file.read(0).unwrap();
        let writer = world.spawn(|world| world.bump(0));
        assert_eq!(world.read(0), 0);
        drop(first);
        writer.join().unwrap();
    });
}

#[test]
fn upgrade_and_downgrade_against_a_slot_reader() {
    let read_hot = || {
        let world = World::new(1);
        world.read(0);
        world.read(0);
        (world, ())
    };
    let upgrade = |world: &World| {
        if let Ok(mut guard) = world.file.read(0).unwrap().try_upgrade() {
            bump(&mut guard);
            assert_eq!(version(&guard.downgrade(), 0), 1);
        }
    };
    race(read_hot, upgrade, |world| _ = world.read(0));
}

/// A ring's reads never make a page read-hot, so only the state word orders these two.
#[test]
fn ring_reader_against_writer() {
    fn read(world: &World) {
        version(&world.file.ring(Strategy::BulkRead).read(0).unwrap(), 0);
    }
    let loaded_by_a_ring = || {
        let world = World::new(1);
        read(&world);
        (world, ())
    };
    race(loaded_by_a_ring, read, |world| world.bump(0));
}

#[test]
fn cleanup_waits_for_a_pin_whose_owner_still_reads() {
    model(|| {
        let world = World::new(1);
        let pin = world.file.pin(0).unwrap();
        let background_writer =
            world.spawn(|world| bump(&mut world.file.write_for_cleanup(0).unwrap()));
        assert_eq!(version(&pin.read().unwrap(), 0), 0);
        drop(pin);
        background_writer.join().unwrap();
        assert_eq!(world.read(0), 1);
    });
}

#[test]
fn cleanup_gives_up_its_turn_when_a_reader_becomes_a_pin() {
    model(|| {
        let world = World::new(1);
        let guard = world.file.read(0).unwrap();
        let background_writer =
            world.spawn(|world| bump(&mut world.file.write_for_cleanup(0).unwrap()));
        // Wakes the cleaner, which has asked for its turn and finds the reader still there.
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
        let world = World::new(2);
        let first = world.file.write(0).unwrap();
        let reader = world.spawn(|world| world.read(0));
        first.discard().unwrap();
        let _next = world.file.write(1).unwrap();
        reader.join().unwrap();
    });
}
