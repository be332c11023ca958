//! Rules 4 to 6: no change is lost, whoever writes the page.

use std::io;
use std::sync::Arc;
use std::sync::atomic::Ordering::{Acquire, Release};

use super::{Fixture, bump, model, pool_of, race, with_page_0_dirty};
use crate::sys::sync::AtomicU64;
use crate::{FileOptions, WriteAheadLog};

#[test]
fn write_against_write_back() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.bump(0);
        let writer = fixture.spawn(|fixture| fixture.bump(0));
        fixture.file.checkpoint().unwrap();
        assert!(fixture.store.contents().synced[0] >= Some(1));
        writer.join().unwrap();
        fixture.file.checkpoint().unwrap();
        assert_eq!(fixture.store.contents().synced[0], Some(2));
    });
}

#[test]
fn write_against_the_eviction_of_a_dirty_page() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.bump(0);
        let evictor = fixture.spawn(|fixture| fixture.read(1));
        fixture.bump(0);
        evictor.join().unwrap();
        fixture.read(1);
        assert_eq!(fixture.read(0), 2);
    });
}

#[test]
fn a_checkpoint_waits_for_another_threads_write() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.bump(0);
        let evictor = fixture.spawn(|fixture| fixture.read(1));
        fixture.file.checkpoint().unwrap();
        assert_eq!(fixture.store.contents().synced[0], Some(1));
        evictor.join().unwrap();
    });
}

#[test]
fn a_checkpoint_leaves_the_frames_next_page_dirty() {
    for checkpoint_starts in [true, false] {
        model(move || {
            let (fixture, ()) = with_page_0_dirty();
            let act = |fixture: &Fixture, checkpoints: bool| match checkpoints {
                true => fixture.file.checkpoint().unwrap(),
                false => fixture.bump(1),
            };
            let other = fixture.spawn(move |fixture| act(fixture, !checkpoint_starts));
            act(&fixture, checkpoint_starts);
            other.join().unwrap();
            fixture.file.checkpoint().unwrap();
            assert_eq!(fixture.store.contents().synced[..2], [Some(1), Some(1)]);
        });
    }
}

#[test]
fn upgrade_against_the_copy_for_write_back() {
    let upgrade = |fixture: &Fixture| {
        if let Ok(mut guard) = fixture.file.read(0).unwrap().try_upgrade() {
            bump(&mut guard);
        }
    };
    race(with_page_0_dirty, upgrade, |fixture| fixture.file.flush().unwrap());
}

#[test]
fn a_checkpoint_gets_along_with_latch_coupling() {
    model(|| {
        let fixture = Fixture::new(2);
        fixture.bump(0);
        fixture.bump(1);
        let mut parent = fixture.file.write(1).unwrap();
        let checkpoint = fixture.spawn(|fixture| fixture.file.checkpoint().unwrap());
        bump(&mut parent);
        // The only available frame is the one that the checkpoint writes.
        fixture.bump(2);
        drop(parent);
        checkpoint.join().unwrap();
        assert_eq!(fixture.store.contents().synced[..2], [Some(1), Some(2)]);
    });
}

#[test]
fn a_failed_sync_fails_every_checkpoint() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.bump(0);
        fixture.store.contents().syncs_to_fail = 1;
        let other = fixture.spawn(|fixture| {
            fixture.store.meet_sync();
            fixture.file.checkpoint()
        });
        assert!(fixture.file.checkpoint().is_err());
        assert!(other.join().unwrap().is_err());
    });
}

#[test]
fn close_against_a_writer() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.read(0);
        let writer = fixture
            .spawn(|fixture| fixture.file.write(0).map(|mut guard| bump(&mut guard)).is_ok());
        let closed = fixture.file.close().is_ok();
        let wrote = writer.join().unwrap();
        assert!(closed || wrote);
        if closed {
            assert_eq!(fixture.store.contents().synced[0], Some(u8::from(wrote)));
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
            let fixture = Fixture::with(pool_of(1), FileOptions::new().log(log.clone()));
            fixture.read(0);
            let ask = || fixture.spawn(|fixture| fixture.file.redo_point().unwrap());
            let early = (!starts_after_the_change).then(ask);
            let mut guard = fixture.file.write(0).unwrap();
            log.0.store(1, Release);
            bump(&mut guard);
            guard.set_lsn(1);
            drop(guard);
            let asker = early.unwrap_or_else(ask);
            fixture.read(1);
            assert_eq!(asker.join().unwrap(), 1);
        });
    }
}

#[test]
fn abandon_against_a_flush_and_the_redo_point() {
    fn prepare() -> (Fixture, ()) {
        let log = Arc::new(Log::default());
        let fixture = Fixture::with(pool_of(1), FileOptions::new().log(log.clone()));
        let mut guard = fixture.file.write(0).unwrap();
        log.0.store(1, Release);
        bump(&mut guard);
        guard.set_lsn(1);
        drop(guard);
        (fixture, ())
    }
    let abandon = |fixture: &Fixture| fixture.file.abandon().unwrap();
    let flush = |fixture: &Fixture| {
        assert!(fixture.file.flush().is_err() || fixture.store.contents().written[0] == Some(1));
    };
    race(prepare, abandon, flush);
    race(prepare, abandon, |fixture| assert_eq!(fixture.file.redo_point().unwrap_or(1), 1));
}

#[test]
fn write_through_against_the_next_writer() {
    let prepare = || {
        let fixture = Fixture::with(pool_of(1), FileOptions::new().write_through(true));
        drop(fixture.file.pin(0).unwrap());
        (fixture, ())
    };
    let write = |fixture: &Fixture| {
        let mut guard = fixture.file.write(0).unwrap();
        bump(&mut guard);
        let version = guard[1];
        drop(guard);
        assert!(fixture.store.contents().written[0] >= Some(version));
    };
    race(prepare, write, write);
}
