//! Rules 1, 2, 3 and 8: a guard shows its page, a frame in use is not reused, and a miss gets one.

use super::{Fixture, bump, model, pool_of, race, version, with_page_0_dirty};
use crate::id::{FrameId, PageId};
use crate::policy::{Frames, Load, Replacer};
use crate::{FileOptions, PagePin, Policy, Strategy};

#[test]
fn pin_against_eviction() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.read(0);
        let evictor = fixture.spawn(|fixture| fixture.read(1));
        let pin = fixture.file.pin(0).unwrap();
        bump(&mut pin.write().unwrap());
        drop(pin);
        evictor.join().unwrap();
        fixture.read(1);
        assert_eq!(fixture.read(0), 1);
    });
}

#[test]
fn a_slot_readers_pin_against_eviction() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.read(0);
        fixture.read(0);
        let evictor = fixture.spawn(|fixture| fixture.read(1));
        let pin = fixture.file.read(0).unwrap().pin().unwrap();
        assert_eq!(version(&pin.read().unwrap(), 0), 0);
        drop(pin);
        evictor.join().unwrap();
    });
}

fn reader_against_eviction(reads_before: usize) {
    model(move || {
        let fixture = Fixture::new(1);
        (0..reads_before).for_each(|_| _ = fixture.read(0));
        // The second read biases the frame for the new page too, so that only the tag tells the
        // pages apart.
        let evictor =
            fixture.spawn(move |fixture| (0..reads_before).for_each(|_| _ = fixture.read(1)));
        fixture.read(0);
        evictor.join().unwrap();
        fixture.assert_idle();
    });
}

#[test]
fn counted_reader_against_eviction() {
    reader_against_eviction(1);
}

#[test]
fn slot_reader_against_eviction() {
    reader_against_eviction(2);
}

#[test]
fn two_misses_on_one_page_read_it_once() {
    model(|| {
        let fixture = Fixture::new(2);
        let other = fixture.spawn(|fixture| fixture.read(0));
        fixture.read(0);
        other.join().unwrap();
        assert_eq!(fixture.store.contents().reads, 1);
        assert_eq!(fixture.file.pool().occupancy().resident, 1);
    });
}

#[test]
fn a_failed_load_wakes_its_waiter() {
    model(|| {
        let fixture = Fixture::new(1);
        fixture.store.contents().reads_to_fail = 1;
        let attempt =
            |fixture: &Fixture| fixture.file.read(2).map(|guard| version(&guard, 2)).is_ok();
        let other = fixture.spawn(attempt);
        assert_ne!(attempt(&fixture), other.join().unwrap());
        fixture.assert_idle();
    });
}

#[test]
fn a_miss_on_a_full_pool_sleeps_until_a_release() {
    for holder in ["counted guard", "slot guard", "write guard", "pin"] {
        model(move || {
            let fixture = Fixture::new(1);
            fixture.read(0);
            if holder == "slot guard" {
                fixture.read(0);
            }
            let reader = holder.ends_with("guard").then(|| fixture.file.read(0).unwrap());
            let (reader, writer) = match holder {
                "write guard" => (None, reader.map(|guard| guard.try_upgrade().unwrap())),
                _ => (reader, None),
            };
            let pin = (holder == "pin").then(|| fixture.file.pin(0).unwrap());
            let miss = fixture.spawn(|fixture| fixture.read(1));
            drop((reader, writer, pin));
            miss.join().unwrap();
        });
    }
}

/// Read-ahead chooses the dirty victim, and gives it up without taking its frame.
#[test]
fn a_miss_wakes_when_the_only_victim_is_no_longer_reserved() {
    race(with_page_0_dirty, |fixture| fixture.file.prefetch(1..2), |fixture| _ = fixture.read(2));
}

#[test]
fn ring_reuse_against_an_ordinary_pin() {
    model(|| {
        let fixture = Fixture::new(3);
        let mut ring = fixture.file.ring(Strategy::BulkRead);
        drop(ring.read(0).unwrap());
        let user =
            fixture.spawn(|fixture| version(&fixture.file.pin(0).unwrap().read().unwrap(), 0));
        version(&ring.read(1).unwrap(), 1);
        user.join().unwrap();
        assert!(fixture.file.is_resident(0), "the ring took a page that had been used");
    });
}

#[test]
fn read_ahead_never_lands_on_a_newer_page() {
    model(|| {
        let fixture = Fixture::new(2);
        let hinter = fixture.spawn(|fixture| fixture.file.prefetch(0..1));
        fixture.bump(0);
        hinter.join().unwrap();
        assert_eq!(fixture.read(0), 1);
    });
}

/// Of the four buckets of two frames, pages 0 and 3 share one, and the newer stands first in it.
fn with_page_0_pinned() -> (Fixture, PagePin) {
    let fixture = Fixture::new(2);
    let pin = fixture.file.pin(0).unwrap();
    (fixture, pin)
}

fn find_page_0(fixture: &Fixture) {
    assert!(fixture.file.try_read(0).unwrap().is_some());
}

#[test]
fn a_resident_page_is_found_while_another_joins_its_chain() {
    race(with_page_0_pinned, find_page_0, |fixture| _ = fixture.read(3));
}

#[test]
fn a_resident_page_is_found_while_another_leaves_its_chain() {
    let behind_page_3 = || {
        let (fixture, pin) = with_page_0_pinned();
        fixture.read(3);
        (fixture, pin)
    };
    race(behind_page_3, find_page_0, |fixture| _ = fixture.read(1));
}

#[test]
fn free_against_a_miss() {
    model(|| {
        let fixture = Fixture::new(1);
        let reader =
            fixture.spawn(|fixture| fixture.file.read(0).map(|guard| version(&guard, 0)).ok());
        fixture.file.free(0).unwrap();
        reader.join().unwrap();
        assert!(!fixture.file.is_resident(0));
        fixture.assert_idle();
    });
}

#[test]
fn free_against_an_overwrite() {
    model(|| {
        let fixture = Fixture::new(1);
        let writer = fixture.spawn(|fixture| fixture.file.overwrite(0).is_ok());
        fixture.file.free(0).unwrap();
        writer.join().unwrap();
        assert!(!fixture.file.is_resident(0));
    });
}

/// Notes the pages that it is told have been hit.
pub(super) struct Listener(pub(super) std::sync::Arc<std::sync::Mutex<Vec<Option<PageId>>>>);

impl Replacer for Listener {
    fn on_load(&mut self, _: Frames<'_>, _: FrameId, _: Load) {}

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.0.lock().unwrap().push(frames.page(frame));
    }

    fn victim(&mut self, frames: Frames<'_>, _: Load) -> Option<FrameId> {
        (0..frames.count()).rfind(|&frame| frames.is_evictable(frame))
    }

    fn on_remove(&mut self, _: Frames<'_>, _: FrameId) {}
}

/// Hits `page` while another thread's miss evicts page 1, and gives `check` the hits that the
/// policy was notified of.
fn hit_against_a_miss(page: u64, check: fn(&[Option<PageId>])) {
    for hit_starts in [true, false] {
        model(move || {
            let notified = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
            let recorder = notified.clone();
            let policy = Policy::custom("listener", move |_| Listener(recorder.clone()));
            let fixture = Fixture::with(pool_of(2).policy(policy), FileOptions::new());
            fixture.read(0);
            fixture.read(1);
            let act = move |fixture: &Fixture, hits: bool| match hits {
                true => drop(fixture.file.try_read(page).unwrap()),
                false => _ = fixture.read(2),
            };
            let other = fixture.spawn(move |fixture| act(fixture, !hit_starts));
            act(&fixture, hit_starts);
            other.join().unwrap();
            fixture.read(3);
            check(&notified.lock().unwrap());
        });
    }
}

#[test]
fn a_queued_hit_reaches_its_own_page_or_none() {
    hit_against_a_miss(1, |notified| {
        assert!(notified.iter().all(|&page| page == Some(PageId::new(0, 1))), "{notified:?}");
    });
}

#[test]
fn a_queued_hit_on_a_page_that_stays_arrives_once() {
    hit_against_a_miss(0, |notified| assert_eq!(notified, [Some(PageId::new(0, 0))]));
}
