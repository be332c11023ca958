//! Rules 4 to 6: no change is lost, whoever writes the page.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{World, bump, model, pool_of, race, with_page_0_dirty};
use crate::sys::sync::AtomicU64;
use crate::{FileOptions, WriteAheadLog};

#[test]
fn write_against_write_back() {
    model(|| {
        let world = World::new(1);
        world.bump(0);
        let writer = world.spawn(|world| world.bump(0));
        world.file.checkpoint().unwrap();
        assert!(world.store.contents().synced[0] >= Some(1));
        writer.join().unwrap();
        world.file.checkpoint().unwrap();
        assert_eq!(world.store.contents().synced[0], Some(2));
    });
}

#[test]
fn write_against_the_eviction_of_a_dirty_page() {
    model(|| {
        let world = World::new(1);
        world.bump(0);
        let evictor = world.spawn(|world| world.read(1));
        world.bump(0);
        evictor.join().unwrap();
        world.read(1);
        assert_eq!(world.read(0), 2);
    });
}

#[test]
fn a_checkpoint_waits_for_another_threads_write() {
    model(|| {
        let world = World::new(1);
        world.bump(0);
        let evictor = world.spawn(|world| world.read(1));
        world.file.checkpoint().unwrap();
        assert_eq!(world.store.contents().synced[0], Some(1));
        evictor.join().unwrap();
    });
}

#[test]
fn a_checkpoint_leaves_the_frames_next_page_dirty() {
    for checkpoint_starts in [true, false] {
        model(move || {
            let (world, ()) = with_page_0_dirty();
            let act = |world: &World, checkpoints: bool| match checkpoints {
                true => world.file.checkpoint().unwrap(),
                false => world.bump(1),
            };
            let other = world.spawn(move |world| act(world, !checkpoint_starts));
            act(&world, checkpoint_starts);
            other.join().unwrap();
            world.file.checkpoint().unwrap();
            assert_eq!(world.store.contents().synced[..2], [Some(1), Some(1)]);
        });
    }
}

#[test]
fn upgrade_against_the_copy_for_write_back() {
    let upgrade = |world: &World| {
        if let Ok(mut guard) = world.file.read(0).unwrap().try_upgrade() {
            bump(&mut guard);
        }
    };
    race(with_page_0_dirty, upgrade, |world| world.file.flush().unwrap());
}

#[test]
fn a_checkpoint_gets_along_with_latch_coupling() {
    model(|| {
        let world = World::new(2);
        world.bump(0);
        world.bump(1);
        let mut parent = world.file.write(1).unwrap();
        let checkpoint = world.spawn(|world| world.file.checkpoint().unwrap());
        bump(&mut parent);
        // The only frame to be had is the one that the checkpoint writes.
        world.bump(2);
        drop(parent);
        checkpoint.join().unwrap();
        assert_eq!(world.store.contents().synced[..2], [Some(1), Some(2)]);
    });
}

#[test]
fn a_failed_sync_fails_every_checkpoint() {
    model(|| {
        let world = World::new(1);
        world.bump(0);
        world.store.contents().syncs_to_fail = 1;
        let other = world.spawn(|world| {
            world.store.meet_sync();
            world.file.checkpoint()
        });
        assert!(world.file.checkpoint().is_err());
        assert!(other.join().unwrap().is_err());
    });
}

#[test]
fn close_against_a_writer() {
    model(|| {
        let world = World::new(1);
        world.read(0);
        let writer =
            world.spawn(|world| world.file.write(0).map(|mut guard| bump(&mut guard)).is_ok());
        let closed = world.file.close().is_ok();
        let wrote = writer.join().unwrap();
        assert!(closed || wrote);
        if closed {
            assert_eq!(world.store.contents().synced[0], Some(u8::from(wrote)));
        }
    });
}

/// Durable as soon as it is written.
#[derive(Default)]
struct Log(AtomicU64);

impl WriteAheadLog for Log {
    fn durable_lsn(&self) -> u64 {
        self.0.load(Acquire)
    }

    fn flush_to(&self, _: u64) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn the_redo_point_never_passes_an_unsynced_change() {
    for starts_after_the_change in [false, true] {
        model(move || {
            let log = Arc::new(Log::default());
            let world = World::with(pool_of(1), FileOptions::new().log(log.clone()));
            world.read(0);
            let ask = || world.spawn(|world| world.file.redo_point().unwrap());
            let early = (!starts_after_the_change).then(ask);
            let mut guard = world.file.write(0).unwrap();
            log.0.store(1, Release);
            bump(&mut guard);
            guard.set_lsn(1);
            drop(guard);
            let asker = early.unwrap_or_else(ask);
            world.read(1);
            assert_eq!(asker.join().unwrap(), 1);
        });
    }
}

#[test]
fn abandon_against_a_flush_and_the_redo_point() {
    fn prepare() -> (World, ()) {
        let log = Arc::new(Log::default());
        let world = World::with(pool_of(1), FileOptions::new().log(log.clone()));
        let mut guard = world.file.write(0).unwrap();
        log.0.store(1, Release);
        bump(&mut guard);
        guard.set_lsn(1);
        drop(guard);
        (world, ())
    }
    let abandon = |world: &World| world.file.abandon().unwrap();
    let flush = |world: &World| {
        assert!(world.file.flush().is_err() || world.store.contents().written[0] == Some(1));
    };
    race(prepare, abandon, flush);
    race(prepare, abandon, |world| assert_eq!(world.file.redo_point().unwrap_or(1), 1));
}

#[test]
fn write_through_against_the_next_writer() {
    let prepare = || {
        let world = World::with(pool_of(1), FileOptions::new().write_through(true));
        drop(world.file.pin(0).unwrap());
        (world, ())
    };
    let write = |world: &World| {
        let mut guard = world.file.write(0).unwrap();
        bump(&mut guard);
        let version = guard[1];
        drop(guard);
        assert!(world.store.contents().written[0] >= Some(version));
    };
    race(prepare, write, write);
}
