//! Rules 1, 3 and 8 across partitions, whose locks do not keep each other's misses out.
//!
//! A partitioned pool has two partitions of one frame. Pages 0 and 3 are at home in the first, and
//! share a chain of the page table. Pages 1 and 2 are at home in the second.

use std::sync::{Arc, Mutex};

use loom::thread::yield_now;

use super::residency::Listener;
use super::store::Store;
use super::{Fixture, model, pool_of, race_then, version};
use crate::id::PageId;
use crate::{ErrorKind, FileOptions, Policy};

fn partitioned() -> Fixture {
    Fixture::with(pool_of(2).partitions(2), FileOptions::new())
}

/// One miss finds that the other has taken the last empty frame at home.
#[test]
fn two_misses_on_one_page_take_empty_frames_in_different_partitions() {
    model(|| {
        let fixture = partitioned();
        let other = fixture.spawn(|fixture| fixture.read(1));
        fixture.read(1);
        other.join().unwrap();
        assert_eq!(fixture.store.contents().reads, 1);
        assert_eq!(fixture.file.pool().occupancy().resident, 1);
        fixture.assert_idle();
    });
}

/// One miss finds its home pinned, and the other does not.
#[test]
fn two_misses_on_one_page_choose_victims_in_different_partitions() {
    model(|| {
        let fixture = partitioned();
        fixture.read(0);
        let pin = fixture.file.pin(1).unwrap();
        let other = fixture.spawn(move |fixture| {
            drop(pin);
            fixture.read(2)
        });
        fixture.read(2);
        other.join().unwrap();
        assert_eq!(fixture.store.contents().reads, 3);
        assert_eq!(fixture.file.pool().occupancy().resident, 2);
    });
}

/// Each miss evicts a page that is away from home, and so needs both of the page table's locks.
/// Page 3 joins the chain that page 0 leaves.
#[test]
fn two_partitions_change_one_chain() {
    let away_from_home = || {
        let fixture = partitioned();
        fixture.read(1);
        fixture.read(2);
        fixture.file.discard(1).unwrap();
        fixture.read(0);
        assert_eq!(fixture.frames(), [Some(1), None, Some(0), None]);
        fixture
    };
    race_then(
        away_from_home,
        |fixture| _ = fixture.read(3),
        |fixture| _ = fixture.read(1),
        |fixture| assert_eq!(fixture.frames(), [None, Some(1), None, Some(0)]),
    );
}

#[test]
fn a_miss_whose_home_is_pinned_wakes_on_a_release_in_another_partition() {
    for (wanted, at_home, elsewhere) in [(3, 0, 1), (2, 1, 0)] {
        model(move || {
            let fixture = partitioned();
            let _kept = fixture.file.pin(at_home).unwrap();
            let released = fixture.file.pin(elsewhere).unwrap();
            let miss = fixture.spawn(move |fixture| fixture.read(wanted));
            drop(released);
            miss.join().unwrap();
            assert_eq!(fixture.frames()[wanted as usize], Some(elsewhere as usize));
        });
    }
}

fn read_if_possible(fixture: &Fixture, page: u64) -> Result<u8, ErrorKind> {
    fixture.file.read(page).map(|guard| version(&guard, page)).map_err(|error| error.kind())
}

/// A free looks its page up, and takes no partition's lock to do so.
#[test]
fn a_lookup_behind_the_fence_finds_a_miss_that_has_passed_it() {
    race_then(
        partitioned,
        |fixture| _ = read_if_possible(fixture, 1),
        |fixture| fixture.file.free(1).unwrap(),
        |fixture| assert_eq!(fixture.frames(), [None; 4]),
    );
}

/// Abandoning a file walks its lists, and takes none of the page table's locks to do so.
#[test]
fn a_walk_behind_the_fence_finds_a_miss_that_has_passed_it() {
    race_then(
        partitioned,
        |fixture| _ = read_if_possible(fixture, 1),
        |fixture| _ = fixture.file.abandon(),
        |fixture| {
            let is_open = fixture.file.is_allocated(1);
            assert_eq!(fixture.frames(), [None, is_open.then_some(1), None, None]);
        },
    );
}

#[test]
fn a_miss_that_a_close_overtakes_fails_and_evicts_nothing() {
    model(|| {
        let fixture = Fixture::new(1);
        let other_file = fixture.file.pool().attach(Store::new(1)).unwrap();
        drop(other_file.read(0).unwrap());
        let closer = fixture.spawn(|fixture| fixture.file.close().is_ok());
        let outcome = read_if_possible(&fixture, 0);
        let has_closed = closer.join().unwrap();
        if let Err(kind) = outcome {
            assert_eq!((kind, has_closed), (ErrorKind::Closed, true));
            assert!(other_file.is_resident(0));
        }
    });
}

/// Pages 0 and 1 in one partition, and the hits that its policy is notified of.
fn with_listener() -> (Fixture, Arc<Mutex<Vec<Option<PageId>>>>) {
    let notified = Arc::new(Mutex::new(Vec::new()));
    let recorder = Arc::clone(&notified);
    let policy = Policy::custom("listener", move |_| Listener(Arc::clone(&recorder)));
    let fixture = Fixture::with(pool_of(2).policy(policy), FileOptions::new());
    fixture.read(0);
    fixture.read(1);
    (fixture, notified)
}

/// The thread that hits has no later miss, so only the pending set leads to its queue.
#[test]
fn a_queue_leaves_the_pending_set_only_with_its_hit() {
    model(|| {
        let (fixture, notified) = with_listener();
        let miss = fixture.spawn(|fixture| fixture.read(2));
        fixture.read(0);
        miss.join().unwrap();
        fixture.spawn(|fixture| fixture.read(3)).join().unwrap();
        assert_eq!(*notified.lock().unwrap(), [Some(PageId::new(0, 0))]);
    });
}

/// The second hit does not write to the pending set, so only the queue's own ordering protects it.
#[test]
fn a_hit_in_a_queue_that_is_already_pending_arrives_once() {
    for miss_starts in [false, true] {
        model(move || {
            let (fixture, notified) = with_listener();
            fixture.read(0);
            let miss = fixture.spawn(|fixture| fixture.read(2));
            if miss_starts {
                yield_now();
            }
            fixture.read(0);
            miss.join().unwrap();
            fixture.read(3);
            assert_eq!(*notified.lock().unwrap(), [Some(PageId::new(0, 0)); 2]);
        });
    }
}
