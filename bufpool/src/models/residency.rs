//! Rules 1, 2, 3 and 8: a guard shows its page, a frame in use is not reused, and a miss gets one.

use super::{World, bump, model, pool_of, race, version, with_page_0_dirty};
use crate::id::{FrameId, PageId};
use crate::policy::{Frames, Load, Replacer};
use crate::{FileOptions, PagePin, Policy, Strategy};

#[test]
fn pin_against_eviction() {
    model(|| {
        let world = World::new(1);
        world.read(0);
        let evictor = world.spawn(|world| world.read(1));
        let pin = world.file.pin(0).unwrap();
        bump(&mut pin.write().unwrap());
        drop(pin);
        evictor.join().unwrap();
        world.read(1);
        assert_eq!(world.read(0), 1);
    });
}

#[test]
fn a_slot_readers_pin_against_eviction() {
    model(|| {
        let world = World::new(1);
        world.read(0);
        world.read(0);
        let evictor = world.spawn(|world| world.read(1));
        let pin = world.file.read(0).unwrap().pin().unwrap();
        assert_eq!(version(&pin.read().unwrap(), 0), 0);
        drop(pin);
        evictor.join().unwrap();
    });
}

fn reader_against_eviction(reads_before: usize) {
    model(move || {
        let world = World::new(1);
        (0..reads_before).for_each(|_| _ = world.read(0));
        // The second read makes the newcomer read-hot too, so that only its tag tells it apart.
        let evictor = world.spawn(move |world| (0..reads_before).for_each(|_| _ = world.read(1)));
        world.read(0);
        evictor.join().unwrap();
        world.assert_idle();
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
        let world = World::new(2);
        let other = world.spawn(|world| world.read(0));
        world.read(0);
        other.join().unwrap();
        assert_eq!(world.store.contents().reads, 1);
        assert_eq!(world.file.pool().occupancy().resident, 1);
    });
}

#[test]
fn a_failed_load_wakes_its_waiter() {
    model(|| {
        let world = World::new(1);
        world.store.contents().reads_to_fail = 1;
        let attempt = |world: &World| world.file.read(2).map(|guard| version(&guard, 2)).is_ok();
        let other = world.spawn(attempt);
        assert_ne!(attempt(&world), other.join().unwrap());
        world.assert_idle();
    });
}

#[test]
fn a_miss_on_a_full_pool_sleeps_until_a_release() {
    for holder in ["counted guard", "slot guard", "write guard", "pin"] {
        model(move || {
            let world = World::new(1);
            world.read(0);
            if holder == "slot guard" {
                world.read(0);
            }
            let reader = holder.ends_with("guard").then(|| world.file.read(0).unwrap());
            let (reader, writer) = match holder {
                "write guard" => (None, reader.map(|guard| guard.try_upgrade().unwrap())),
                _ => (reader, None),
            };
            let pin = (holder == "pin").then(|| world.file.pin(0).unwrap());
            let miss = world.spawn(|world| world.read(1));
            drop((reader, writer, pin));
            miss.join().unwrap();
        });
    }
}

/// Read-ahead chooses the dirty victim, and gives it up without taking its frame.
#[test]
fn a_miss_wakes_when_the_only_victim_is_no_longer_chosen() {
    race(with_page_0_dirty, |world| world.file.prefetch(1..2), |world| _ = world.read(2));
}

#[test]
fn ring_reuse_against_an_ordinary_pin() {
    model(|| {
        let world = World::new(3);
        let mut ring = world.file.ring(Strategy::BulkRead);
        drop(ring.read(0).unwrap());
        let user = world.spawn(|world| version(&world.file.pin(0).unwrap().read().unwrap(), 0));
        version(&ring.read(1).unwrap(), 1);
        user.join().unwrap();
        assert!(world.file.is_resident(0), "the ring took a page that had been used");
    });
}

#[test]
fn read_ahead_never_lands_on_a_newer_page() {
    model(|| {
        let world = World::new(2);
        let hinter = world.spawn(|world| world.file.prefetch(0..1));
        world.bump(0);
        hinter.join().unwrap();
        assert_eq!(world.read(0), 1);
    });
}

/// Of the four buckets of two frames, pages 0 and 3 share one, and the newer stands first in it.
fn with_page_0_pinned() -> (World, PagePin) {
    let world = World::new(2);
    let pin = world.file.pin(0).unwrap();
    (world, pin)
}

fn find_page_0(world: &World) {
    assert!(world.file.try_read(0).unwrap().is_some());
}

#[test]
fn a_resident_page_is_found_while_another_joins_its_chain() {
    race(with_page_0_pinned, find_page_0, |world| _ = world.read(3));
}

#[test]
fn a_resident_page_is_found_while_another_leaves_its_chain() {
    let behind_page_3 = || {
        let (world, pin) = with_page_0_pinned();
        world.read(3);
        (world, pin)
    };
    race(behind_page_3, find_page_0, |world| _ = world.read(1));
}

#[test]
fn free_against_a_miss() {
    model(|| {
        let world = World::new(1);
        let reader = world.spawn(|world| world.file.read(0).map(|guard| version(&guard, 0)).ok());
        world.file.free(0).unwrap();
        reader.join().unwrap();
        assert!(!world.file.is_resident(0));
        world.assert_idle();
    });
}

#[test]
fn free_against_an_overwrite() {
    model(|| {
        let world = World::new(1);
        let writer = world.spawn(|world| world.file.overwrite(0).is_ok());
        world.file.free(0).unwrap();
        writer.join().unwrap();
        assert!(!world.file.is_resident(0));
    });
}

/// Notes the pages that it is told have been hit.
struct Listener(std::sync::Arc<std::sync::Mutex<Vec<Option<PageId>>>>);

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

/// Hits `page` while another thread's miss evicts page 1, and gives `check` what the policy heard.
fn hit_against_a_miss(page: u64, check: fn(&[Option<PageId>])) {
    for hit_starts in [true, false] {
        model(move || {
            let heard = std::sync::Arc::new(std::sync::Mutex::new(Vec::new()));
            let ear = heard.clone();
            let policy = Policy::custom("listener", move |_| Listener(ear.clone()));
            let world = World::with(pool_of(2).policy(policy), FileOptions::new());
            world.read(0);
            world.read(1);
            let act = move |world: &World, hits: bool| match hits {
                true => drop(world.file.try_read(page).unwrap()),
                false => _ = world.read(2),
            };
            let other = world.spawn(move |world| act(world, !hit_starts));
            act(&world, hit_starts);
            other.join().unwrap();
            world.read(3);
            check(&heard.lock().unwrap());
        });
    }
}

#[test]
fn a_queued_hit_reaches_its_own_page_or_none() {
    hit_against_a_miss(1, |heard| {
        assert!(heard.iter().all(|&page| page == Some(PageId::new(0, 1))), "{heard:?}");
    });
}

#[test]
fn a_queued_hit_on_a_page_that_stays_arrives_once() {
    hit_against_a_miss(0, |heard| assert_eq!(heard, [Some(PageId::new(0, 0))]));
}
