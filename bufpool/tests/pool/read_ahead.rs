//! Scans, prefetching, and fetching several pages at once.

use std::ops::RangeBounds;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::{ErrorKind, PoolBuilder, PoolFile, ReadGuard, Strategy};

use crate::support::*;

fn checked_number(page: &ReadGuard<'_>) -> u64 {
    assert!(page.version() > 0);
    page.number()
}

fn scanned(file: &PoolFile, pages: impl RangeBounds<u64>) -> Vec<u64> {
    file.scan(pages).map(|page| checked_number(&page.unwrap())).collect()
}

#[test]
fn a_scan_reads_each_page_once_in_merged_batches() {
    for (policy, threads) in every_policy().flat_map(|p| [(p.clone(), 0), (p, 2)]) {
        let (file, store) = open(pool(2048).policy(policy).io_threads(threads), 5000);
        assert_eq!(scanned(&file, ..), Vec::from_iter(0..5000));
        let reads = store.calls.of(Op::Read);
        // A step is split in two if the scan and an I/O thread come for it at the same moment.
        let most = 5000usize.div_ceil(64) * if threads > 0 { 2 } else { 1 };
        assert!(reads.len() <= most, "{} reads", reads.len());
        let mut pages = reads.concat();
        pages.sort_unstable();
        assert!(pages.into_iter().eq(0..5000));
        let stats = file.stats();
        assert_eq!((stats.misses, stats.read_ahead_used, stats.read_ahead_wasted), (0, 5000, 0));
    }
}

#[test]
fn a_scan_in_a_full_pool_loses_none_of_the_pages_that_it_reads_ahead() {
    // Without a ring, and with one.
    for (policy, pages) in every_policy().flat_map(|p| [(p.clone(), 256), (p, 2000)]) {
        let (file, _) = open(pool(1024).policy(policy.clone()), 4000);
        touch(&file, (2000..4000).chain(3000..4000).chain(3500..4000));
        let before = file.stats();
        assert_eq!(scanned(&file, ..pages).len() as u64, pages);
        assert_eq!(file.stats().pages_read - before.pages_read, pages, "{policy}");
    }
}

#[test]
fn a_scan_works_in_a_pool_of_any_size() {
    for frames in [1, 2, 15, 16, 24, 25, 100] {
        let (file, _) = open(no_wait_pool(frames).io_threads(1), 300);
        put(&file, (0..300).step_by(7), 2);
        assert_eq!(scanned(&file, ..), Vec::from_iter(0..300));
    }
}

#[test]
fn a_scan_takes_a_ring_beyond_a_quarter_of_the_pool() {
    for (pages, left) in [(64, 64), (65, 32)] {
        let (file, _) = open(pool(256), 256);
        scanned(&file, 0..pages);
        assert_eq!(file.occupancy().resident, left);
    }
    let (file, _) = open(pool(256), 256);
    assert_eq!(file.ring_with_frames(Strategy::BulkRead, 4).scan(..20).count(), 20);
    assert_eq!(file.occupancy().resident, 4);
}

#[test]
fn a_scan_sees_dirty_pages_skips_free_ones_and_keeps_to_its_range() {
    let (file, _) = open(pool(64), 8);
    put(&file, [2], 2);
    [0, 3, 7].into_iter().for_each(|page| file.free(page).unwrap());
    assert_eq!(file.scan(2..).next().unwrap().unwrap().version(), 2);
    assert_eq!(scanned(&file, ..), [1, 2, 4, 5, 6]);
    assert_eq!(scanned(&file, 2..=4), [2, 4]);
    assert!(scanned(&file, 4..4).is_empty() && scanned(&file, 99..).is_empty());

    let mut too_far = file.scan(6..u64::MAX);
    assert!(too_far.next().unwrap().is_ok());
    assert_eq!(fails(too_far.next().unwrap(), OUT_OF_RANGE).page(), Some(8));
    assert!(too_far.next().is_none());
}

#[test]
fn a_bad_page_fails_only_itself_and_the_scan_regains_its_pace() {
    for (verdict, frames) in [(Verdict::Fail, 1024), (Verdict::Panic, 2048)] {
        let (file, store) = open(pool(frames).io_threads(1), 5000);
        store
            .calls
            .intercept(move |_, pages| if pages.contains(&700) { verdict } else { Verdict::Pass });
        let failed: Vec<_> = file.scan(..).filter_map(|page| page.err()?.page()).collect();
        assert_eq!(failed, [700]);
        let (stats, reads) = (file.stats(), store.calls.of(Op::Read).len());
        // The pages of the failed read miss one by one, and a read is no longer than the ring.
        assert!(
            stats.read_ahead_wasted == 0 && stats.misses <= frames as u64 / 8 && reads < 400,
            "{reads}, {stats:?}"
        );
    }
}

#[test]
fn a_scan_keeps_its_pace_when_pages_that_it_counted_on_have_left() {
    let (file, _) = open(pool(1024), 5000);
    touch(&file, 100..105);
    let mut scan = file.scan(..);
    assert_eq!(scan.by_ref().take(99).count(), 99);
    file.discard_range(100..190).unwrap();
    assert!(scan.map(|page| checked_number(&page.unwrap())).eq(99..5000));
    let stats = file.stats();
    assert!(stats.misses <= 5 + 90 && stats.read_ahead_wasted == 0, "{stats:?}");
}

#[test]
fn a_ring_gives_up_on_pages_that_nobody_comes_for() {
    let (file, _) = open(pool(64), 200);
    let mut ring = file.ring(Strategy::BulkRead);
    ring.prefetch(0..100);
    ring.prefetch(8..16);
    assert_eq!(resident(&file, 0..200), Vec::from_iter(0..8));
    assert_eq!(ring.scan(100..).count(), 100);
    assert_eq!(resident(&file, 0..200).len(), 8);
    assert!(file.stats().read_ahead_wasted == 8 && file.stats().misses <= 16);
}

#[test]
fn a_prefetch_returns_at_once_and_its_pages_are_hits() {
    let (file, store) = open(pool(16).io_threads(1), 16);
    touch(&file, [5]);
    file.free(6).unwrap();
    let gate = store.calls.stall(Op::Read);
    file.prefetch([9, 4, 5, 6, 4, 99, 7]);
    gate.await_call();
    assert!(!file.is_resident(4) && file.try_read(4).unwrap().is_none());
    gate.open(Verdict::Pass);
    touch(&file, [4, 7, 9]);
    assert_eq!(store.calls.of(Op::Read), [vec![5], vec![9, 4, 7]]);
    assert_eq!((file.stats().misses, file.stats().read_ahead_used), (1, 3));
}

#[test]
fn an_endless_prefetch_takes_half_the_pool_at_most() {
    let (file, _) = open(pool(64), 1000);
    touch(&file, 0..64);
    file.prefetch(std::iter::repeat(0));
    file.prefetch(64..);
    assert_eq!(resident(&file, 0..1000), Vec::from_iter(32..96));
}

#[test]
fn a_prefetch_skips_a_few_dirty_pages_but_does_not_hunt_for_clean_ones() {
    let (file, store) = open(pool(256), 1000);
    put(&file, 0..4, 2);
    touch(&file, 4..256);
    file.prefetch(256..264);
    assert_eq!(resident(&file, 0..14), [0, 1, 2, 3, 12, 13]);

    // The only clean pages are the hottest.
    put(&file, 12..256, 2);
    touch(&file, 256..264);
    file.prefetch(300..308);
    assert_eq!(resident(&file, 256..1000), Vec::from_iter(256..264));
    assert!(store.calls.of(Op::Write).is_empty());
}

#[test]
fn a_prefetch_survives_an_iterator_that_uses_the_pool_or_panics() {
    let (file, _) = open(no_wait_pool(4), 16);
    file.prefetch((0..4).inspect(|&page| touch(&file, [page, page + 8])));
    let hint = || file.prefetch((4..6).chain(std::iter::from_fn(|| blow_up())));
    assert!(std::panic::catch_unwind(std::panic::AssertUnwindSafe(hint)).is_err());
    assert_no_frame_is_lost(&file);
}

#[test]
fn read_many_reads_the_missing_pages_in_one_batch() {
    for policy in every_policy() {
        let (file, store) = open(no_wait_pool(4).policy(policy), 16);
        touch(&file, [3, 10, 11, 12]);
        let pages = [7, 3, 5, 7, 6, 3];
        let guards = file.read_many(&pages).unwrap();
        assert_eq!(Vec::from_iter(guards.iter().map(checked_number)), pages);
        assert_eq!(store.calls.of(Op::Read)[4..], [[7, 5, 6]]);
        drop(guards);
        assert!(file.read_many(&[]).unwrap().is_empty());
        assert_says(&fails(file.read_many(&[0, 1, 2, 3, 4]), ErrorKind::InvalidInput), "4 frames");
    }
}

#[test]
fn read_many_can_replace_a_whole_pool_of_dirty_pages() {
    for policy in every_policy() {
        let (file, store) = open(no_wait_pool(200).policy(policy), 400);
        put(&file, 0..200, 2);
        let guards = file.read_many(&Vec::from_iter(200..400)).unwrap();
        assert!(guards.iter().map(checked_number).eq(200..400));
        assert!((0..200).all(|page| store.version(page) == Some(2)));
    }
}

#[test]
fn read_many_leaves_no_pin_wherever_it_fails() {
    let pages = Vec::from_iter(0..150);
    for (position, verdict) in (0..150).zip([Verdict::Fail, Verdict::Panic].into_iter().cycle()) {
        let (file, store) = open(no_wait_pool(150), 150);
        touch(&file, (0..150).filter(|page| page % 10 == 0 && *page != position));
        let failures = Arc::new(AtomicUsize::new(0));
        let counter = failures.clone();
        store.calls.intercept(move |_, pages| match pages.contains(&position) {
            true if counter.fetch_add(1, Relaxed) == 0 => verdict,
            _ => Verdict::Pass,
        });
        fails(file.read_many(&pages), IO);
        assert_no_frame_is_lost(&file);
        assert_eq!(failures.load(Relaxed), 2, "the page failed, and was read again");
    }
    let (file, _) = open(no_wait_pool(4), 8);
    let pin = file.pin(7).unwrap();
    fails(file.read_many(&pages[..4]), ErrorKind::Exhausted);
    drop(pin);
    assert_no_frame_is_lost(&file);
}

/// A file whose only I/O thread is stuck on its last page, so that further hints stay queued.
fn with_stuck_thread(pool: PoolBuilder, pages: u64) -> (PoolFile, Arc<Store>, Stall) {
    let (file, store) = open(pool.io_threads(1), pages + 1);
    let stall = store.calls.stall_background(Op::Read);
    file.prefetch([pages]);
    eventually(|| store.calls.count() == 1);
    (file, store, stall)
}

#[test]
fn a_request_takes_over_its_queued_load_and_no_other() {
    let (file, store, stall) = with_stuck_thread(pool(64), 32);
    file.prefetch(0..32);
    touch(&file, [20]);
    put(&file, [10], 2);
    drop(file.pin(5).unwrap());
    drop(file.write_for_cleanup(25).unwrap());
    drop(file.read_many(&[30, 2, 20, 30, 15]).unwrap());
    file.overwrite(8).unwrap().put(3);
    assert_eq!(store.calls.of(Op::Read)[1..], [&[20][..], &[10], &[5], &[25], &[30, 2, 15]]);
    let stats = file.stats();
    assert_eq!((stats.hits, stats.misses, stats.read_ahead_used, stats.page_waits), (9, 1, 7, 0));

    drop(stall);
    eventually(|| file.occupancy().resident == 33);
    assert_eq!((file.stats().pages_read, get(&file, 10), get(&file, 8)), (32, 2, 3));
}

#[test]
fn a_scan_that_gets_no_io_thread_still_reads_in_batches() {
    // Without a ring, and with one.
    for pages in [512, 5000] {
        let (file, store, _stall) = with_stuck_thread(pool(2048), pages);
        file.free(70).unwrap();
        assert_eq!(scanned(&file, ..pages).len() as u64, pages - 1);
        let (stats, reads) = (file.stats(), store.calls.of(Op::Read).len() as u64);
        assert!(reads <= 1 + pages.div_ceil(64), "{reads} reads");
        assert_eq!((stats.misses, stats.pages_read, stats.read_ahead_used), (0, pages, pages - 1));
    }
}

#[test]
fn a_sequential_reader_takes_over_its_hints_in_batches() {
    let (file, store, _stall) = with_stuck_thread(pool(1024), 200);
    file.prefetch(0..129);
    touch(&file, 0..129);
    assert_eq!(Vec::from_iter(store.calls.of(Op::Read)[1..].iter().map(Vec::len)), [1, 64, 64]);
}

#[test]
fn a_take_over_that_fails_reports_the_error_and_loses_no_frame() {
    let (file, store, stall) = with_stuck_thread(pool(16), 16);
    file.prefetch(0..8);
    store.calls.always(Op::Read, Verdict::Fail);
    assert_eq!(fails(file.read(3), IO).page(), Some(3));
    fails(file.read_many(&[5, 6]), IO);
    store.calls.heal();
    drop(stall);
    assert_no_frame_is_lost(&file);
}

#[test]
fn removing_pages_cancels_their_queued_loads() {
    let (file, store, stall) = with_stuck_thread(pool(64), 32);
    file.prefetch(0..8);
    file.free(1).unwrap();
    file.discard_range(3..7).unwrap();
    drop(stall);
    eventually(|| file.is_resident(7));
    assert_eq!(store.calls.of(Op::Read)[1..], [[0, 2, 7]]);
}

#[test]
fn ending_a_file_cancels_its_queued_loads() {
    let endings: [fn(PoolFile); 4] = [
        |file| file.truncate(0).unwrap(),
        |file| file.close().unwrap(),
        |file| file.abandon().unwrap(),
        drop,
    ];
    for end in endings {
        let (first, _, _stall) = with_stuck_thread(pool(64), 1);
        let (second, second_store) = attach(first.pool(), 1);
        let _standby_stall = second_store.calls.stall_background(Op::Read);
        second.prefetch([0]);
        eventually(|| second_store.calls.count() == 1);

        let (file, store) = attach(first.pool(), 64);
        file.prefetch(0..62);
        end(file);
        assert!(store.calls.of(Op::Read).is_empty());
        assert_eq!(first.pool().stats().evictions, 0);
    }
}

#[test]
fn a_miss_cancels_a_hint_if_hints_hold_every_frame() {
    let (file, store, _stall) = with_stuck_thread(no_wait_pool(8), 32);
    file.prefetch(0..7);
    let pins = Vec::from_iter((20..27).map(|page| file.pin(page).unwrap()));
    assert_eq!(file.occupancy().pinned, pins.len());
    assert!(store.calls.of(Op::Read)[1..].concat().into_iter().eq(20..27));
}

#[test]
fn a_scan_allocates_nothing_whoever_reads_its_pages() {
    let file = pool(2048).io_threads(2).build().unwrap().attach(Blank).unwrap();
    let mut scan = file.scan(..100_000);
    // A thread's first sleep may grow a table of `parking_lot`'s.
    let lock = parking_lot::Mutex::new(());
    parking_lot::Condvar::new().wait_for(&mut lock.lock(), std::time::Duration::from_micros(1));
    let counted = allocation_counter::measure(|| assert_eq!(scan.by_ref().count(), 100_000));
    assert_eq!(counted.count_total, 0);
}

#[test]
fn a_small_prefetch_of_cached_pages_needs_no_thread() {
    let directory = tempfile::tempdir().unwrap();
    let (path, pool) =
        (directory.path().join("table"), bufpool::BufferPool::builder().build().unwrap());
    let file = pool.attach(bufpool::PageFile::create(&path).unwrap()).unwrap();
    (0..100).for_each(|page| file.allocate().unwrap()[0] = page);
    file.checkpoint().and_then(|()| file.discard_range(..)).unwrap();
    file.prefetch((0..20).chain([50, 70]));
    if cfg!(target_os = "linux") {
        let is_ready =
            |page: u8| file.try_read(page.into()).unwrap().is_some_and(|it| it[0] == page);
        assert!((0..20).chain([50, 70]).all(is_ready));
        assert_eq!(file.stats().pages_read, 22);
    }
}
