//! Ring buffers, under every policy.

use std::sync::Arc;

use bufpool::{Policy, PoolFile, Ring, Strategy};
use parking_lot::Mutex;

use crate::support::*;

const STRATEGIES: [Strategy; 3] = [Strategy::BulkRead, Strategy::BulkWrite, Strategy::Vacuum];

const FRAMES: u64 = 256;
const RING: usize = 32;
const TABLE: std::ops::Range<u64> = FRAMES..9 * FRAMES;

/// A pool that is full of pages in use, before a table eight times its size.
fn warm(policy: &Policy, io_threads: usize) -> (PoolFile, Arc<Store>) {
    let builder = pool(FRAMES as usize).policy(policy.clone()).io_threads(io_threads);
    let (file, store) = open(builder, TABLE.end);
    touch(&file, (0..FRAMES).cycle().take(3 * FRAMES as usize));
    (file, store)
}

fn pages_lost(file: &PoolFile) -> usize {
    FRAMES as usize - resident(file, 0..FRAMES).len()
}

fn read_through(ring: &mut Ring<'_>, pages: impl IntoIterator<Item = u64>) {
    pages.into_iter().for_each(|page| assert!(ring.read(page).unwrap().version() > 0));
}

#[test]
fn a_ring_has_one_frame_at_least_and_otherwise_an_eighth_of_the_pool_at_most() {
    let sizes = |frames, page_size| {
        let directory = tempfile::tempdir().unwrap();
        let store = bufpool::RawFile::options().page_size(page_size);
        let store = store.create(directory.path().join("raw")).unwrap();
        let file = pool(frames).page_size(page_size).build().unwrap().attach(store).unwrap();
        let asked_for = |frames| file.ring_with_frames(Strategy::Vacuum, frames).frame_count();
        let usual = STRATEGIES.map(|strategy| file.ring(strategy).frame_count());
        (usual, [0, 5, usize::MAX].map(asked_for))
    };
    assert_eq!(sizes(1, 4096), ([1; 3], [1; 3]));
    assert_eq!(sizes(15, 4096), ([1; 3], [1; 3]));
    assert_eq!(sizes(100, 4096), ([12; 3], [1, 5, 12]));
    assert_eq!(sizes(20_000, 8192), ([512, 2048, 256], [1, 5, 2500]));
}

#[test]
fn bulk_work_costs_the_pool_no_more_than_the_ring() {
    let jobs: [fn(&PoolFile); 6] = [
        |file| read_through(&mut file.ring(Strategy::BulkRead), TABLE),
        |file| assert_eq!(file.scan(TABLE).map(|page| page.unwrap().version()).sum::<u64>(), 2048),
        |file| {
            let mut ring = file.ring(Strategy::BulkWrite);
            TABLE.for_each(|_| ring.allocate().unwrap().put(2));
        },
        |file| {
            let mut ring = file.ring(Strategy::Vacuum);
            TABLE.for_each(|page| ring.pin(page).unwrap().write_for_cleanup().unwrap().put(2));
        },
        // Read-ahead meets dirty frames, frames still loading, and frames still held.
        |file| {
            let mut ring = file.ring(Strategy::Vacuum);
            for page in TABLE {
                ring.prefetch(page..TABLE.end);
                ring.write(page).unwrap().put(2);
            }
        },
        |file| {
            let mut last_four = std::collections::VecDeque::new();
            for page in file.scan(TABLE) {
                last_four.truncate(3);
                last_four.push_front(page.unwrap());
            }
        },
    ];
    for policy in every_policy() {
        for (index, job) in jobs.iter().enumerate() {
            let (file, _) = warm(&policy, 2);
            job(&file);
            let stats = file.stats();
            assert!((1..=RING).contains(&pages_lost(&file)), "{policy}, job {index}: {stats:?}");
            assert!(stats.ring_reuses >= TABLE.count() as u64 - 2 * RING as u64, "{policy}");
        }
    }
}

#[test]
fn without_a_ring_the_same_scan_takes_everything() {
    let (file, _) = warm(&Policy::lru(), 0);
    touch(&file, TABLE);
    assert_eq!(pages_lost(&file), FRAMES as usize);
}

#[test]
fn many_rings_share_a_quarter_of_the_pool() {
    for policy in every_policy() {
        let (file, _) = warm(&policy, 0);
        let mut rings: Vec<_> = (0..16).map(|_| file.ring(Strategy::BulkWrite)).collect();
        let frames: usize = rings.iter().map(Ring::frame_count).sum();
        assert!(frames <= FRAMES as usize / 4 + rings.len());
        TABLE.for_each(|page| read_through(&mut rings[page as usize % 16], [page]));
        assert!(pages_lost(&file) <= frames, "{policy}");
        drop(rings);
        assert_eq!(file.ring(Strategy::BulkWrite).frame_count(), RING);
    }
}

#[test]
fn a_frame_is_reused_only_if_nobody_else_has_wanted_its_page() {
    for (policy, strategy) in every_policy().flat_map(|p| STRATEGIES.map(|s| (p.clone(), s))) {
        let (file, _) = open(pool(64).policy(policy.clone()), 64);
        let mut ring = file.ring(strategy);
        read_through(&mut ring, 0..8);
        touch(&file, [0]);
        put(&file, [1], 2);
        let _held = (ring.read(2).unwrap(), ring.pin(3).unwrap());
        // Frame 4 goes to a page that is no more the ring's than any other.
        file.discard(4).unwrap();
        read_through(&mut file.ring(strategy), [63, 5]);
        read_through(&mut ring, [6, 6]);

        read_through(&mut ring, 8..16);
        assert_eq!(resident(&file, 0..8), [0, 1, 2, 3], "{policy}");
        assert!(file.is_resident(63) && file.stats().ring_reuses == 3, "{policy}");
    }
}

#[test]
fn the_policy_sees_no_hit_and_makes_no_ghost() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let seen = events.clone();
    let (file, _) = open(pool(2).policy(watched_lru(move |event| seen.lock().push(event))), 8);
    touch(&file, [0]);
    read_through(&mut file.ring(Strategy::BulkRead), [0, 1, 1, 2, 2]);
    touch(&file, 3..5);
    events.lock().retain(|event| !matches!(event, Event::Load(_) | Event::Proposal(_)));
    assert_eq!(*events.lock(), [Event::Remove(1), Event::Evict(0), Event::Remove(2)]);
}

#[test]
fn a_read_ring_rejects_a_frame_that_would_need_a_log_flush() {
    for (policy, is_committed) in every_policy().flat_map(|p| [(p.clone(), false), (p, true)]) {
        let (file, store, log) = open_logged(pool(16).policy(policy), 16);
        let mut ring = file.ring(Strategy::BulkRead);
        let lsn = ring.write(0).unwrap().put_logged(&log);
        if is_committed {
            log.commit();
        }
        read_through(&mut ring, 1..16);
        assert!(log.calls.of(Op::FlushLog).is_empty());
        assert_eq!(file.is_resident(0), !is_committed);
        assert_eq!(store.version(0) == Some(lsn), is_committed);
    }
}

#[test]
fn a_write_ring_writes_its_frames_in_one_batch_and_survives_a_failure() {
    for policy in every_policy() {
        let (file, store) = open(pool(64).policy(policy), 32);
        let mut ring = file.ring(Strategy::BulkWrite);
        (0..16).for_each(|page| ring.overwrite(page).unwrap().put(2));
        assert_eq!(store.calls.of(Op::Write), [Vec::from_iter(0..8)]);
        store.calls.once_after(0, Verdict::Fail);
        (16..32).for_each(|page| ring.overwrite(page).unwrap().put(2));
        file.close().unwrap();
        assert!((0..32).all(|page| store.synced(page) == Some(2)));
    }
}

#[test]
fn a_ring_that_is_longer_than_a_write_buffer_fills_a_large_one() {
    let (file, store) = open(pool(16_384), 4096);
    let mut ring = file.ring(Strategy::BulkWrite);
    (0..=2048).for_each(|page| ring.overwrite(page).unwrap().put(2));
    assert_eq!(store.calls.of(Op::Write), [Vec::from_iter(0..1024)]);
}

/// Loads all but a few pages of a large ring, so that the loader itself has no reason to write.
fn load(background_writer: bool, verdict: Verdict) -> (PoolFile, Arc<Store>) {
    let (file, store) = open(pool(8192).io_threads(2).background_writer(background_writer), 0);
    store.calls.always(Op::Write, verdict);
    let mut ring = file.ring(Strategy::BulkWrite);
    (0..1000).for_each(|_| ring.allocate().unwrap().put(1));
    drop(ring);
    (file, store)
}

fn assert_all_are_kept(file: &PoolFile, store: &Store) {
    store.calls.heal();
    file.checkpoint().unwrap();
    assert!((0..1000).all(|page| store.synced(page) == Some(1)));
}

#[test]
fn a_bulk_load_is_written_behind_in_merged_batches() {
    let (file, store) = load(true, Verdict::Pass);
    eventually(|| file.stats().ring_writes == 768);
    let batches = [0..256, 256..512, 512..768].map(Vec::from_iter);
    assert_eq!(store.calls.of(Op::Write), batches);
    assert_all_are_kept(&file, &store);
}

#[test]
fn a_failure_behind_a_bulk_load_is_reported_and_loses_nothing() {
    let (file, store) = load(true, Verdict::Fail);
    eventually(|| file.pool().take_background_error().is_some());
    assert_all_are_kept(&file, &store);
}

#[test]
fn nothing_is_written_behind_a_load_with_the_background_writer_off() {
    let (file, store) = load(false, Verdict::Pass);
    assert_all_are_kept(&file, &store);
    assert_eq!(file.stats().checkpoint_writes, 1000);
}
