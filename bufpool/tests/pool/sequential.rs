//! Automatic read-ahead: what starts it, what bounds it, and what happens when it fails.

use std::sync::Arc;
use std::thread;

use bufpool::{BufferPool, ByteFile, FileOptions, PageFile, Policy, PoolBuilder, PoolFile};
use bufpool::{RawFile, Strategy};

use crate::support::*;

fn attach_ahead(pool: &BufferPool, pages: u64) -> (PoolFile, Arc<Store>) {
    let store = Store::new(pages, None);
    (pool.attach_with(store.clone(), FileOptions::new().read_ahead(true)).unwrap(), store)
}

fn open_ahead(pool: PoolBuilder, pages: u64) -> (PoolFile, Arc<Store>) {
    attach_ahead(&pool.build().unwrap(), pages)
}

fn read_sizes(store: &Store) -> Vec<usize> {
    store.calls.of(Op::Read).iter().map(Vec::len).collect()
}

/// The pages that were read ahead, and have been neither requested nor evicted.
fn unused(pool: &BufferPool) -> u64 {
    let stats = pool.stats();
    stats.pages_read - stats.misses - stats.read_ahead_used - stats.read_ahead_wasted
}

#[test]
fn the_third_page_starts_a_window_that_grows_to_a_sixteenth_of_the_pool() {
    type Request = fn(&PoolFile, u64);
    let requests: [Request; 4] = [
        |file, page| assert_eq!(get(file, page), 1),
        |file, page| assert_eq!(file.write(page).unwrap().version(), 1),
        |file, page| assert_eq!(file.pin(page).unwrap().read().unwrap().version(), 1),
        |file, page| (0..3).for_each(|_| assert_eq!(get(file, page), 1)),
    ];
    for request in requests {
        let (file, store) = open_ahead(pool(512), 150);
        (0..150).for_each(|page| request(&file, page));
        assert_eq!(read_sizes(&store), [1, 1, 5, 9, 18, 32, 32, 32, 20]);
        assert_eq!((file.stats().misses, file.stats().read_ahead_used), (5, 145));
    }
}

#[test]
fn it_is_on_by_default_only_with_direct_io() {
    let (file, store) = open(pool(512), 100);
    touch(&file, 0..100);
    assert_eq!(read_sizes(&store), [1; 100]);

    let directory = tempfile::tempdir().unwrap();
    let (path, pool) = (directory.path().join("table"), BufferPool::builder().build().unwrap());
    let file = pool.attach(PageFile::create(&path).unwrap()).unwrap();
    (0..100).for_each(|page| file.allocate().unwrap()[0] = page);
    file.close().unwrap();
    for (is_direct, choice) in
        [(false, None), (false, Some(true)), (true, None), (true, Some(false))]
    {
        let Ok(store) = PageFile::options().direct(is_direct).open(&path) else { continue };
        let options = choice.map_or(FileOptions::new(), |on| FileOptions::new().read_ahead(on));
        let file = pool.attach_with(Arc::new(store), options).unwrap();
        (0..100).for_each(|page| assert_eq!(file.read(page.into()).unwrap()[0], page));
        assert_eq!(file.stats().misses < 10, choice.unwrap_or(is_direct), "{choice:?}");
        file.close().unwrap();
    }
}

#[test]
fn a_byte_file_gets_it_for_reads_of_any_size() {
    let directory = tempfile::tempdir().unwrap();
    let (path, mut random) = (directory.path().join("bytes"), fastrand::Rng::with_seed(1));
    let contents = Vec::from_iter((0..(8 << 20) + 17).map(|_| random.u8(..)));
    std::fs::write(&path, &contents).unwrap();
    for size in [1000, 4096, 10_000, 65_536] {
        let Ok(raw) = RawFile::options().direct(true).open(&path) else { return };
        let pool = BufferPool::builder().frames(1024).build().unwrap();
        let (file, mut buffer) = (ByteFile::attach(&pool, raw).unwrap(), vec![0; size]);
        for (index, expected) in contents.chunks(size).enumerate() {
            let count = file.read_at(&mut buffer, (index * size) as u64).unwrap();
            assert!(buffer[..count] == *expected);
        }
        let stats = pool.stats();
        assert!(stats.misses < 100 && stats.pages_read == 2049, "{size}: {stats:?}");
    }
}

#[test]
fn other_requests_start_no_stream() {
    let (file, store) = open_ahead(pool(512), 100_000);
    let mut random = fastrand::Rng::with_seed(1);
    touch(&file, (0..2000).map(|_| random.u64(10_000..100_000)));
    touch(&file, (0..100).rev());
    (200..300).for_each(|page| file.overwrite(page).unwrap().put(2));
    let mut ring = file.ring(Strategy::BulkRead);
    (400..500).for_each(|page| drop(ring.read(page).unwrap()));
    assert!(read_sizes(&store).iter().all(|&size| size == 1));

    let before = file.stats().pages_read;
    drop(file.read_many(&Vec::from_iter(600..650)).unwrap());
    file.prefetch(700..750);
    touch(&file, 700..750);
    assert!(file.scan(800..900).all(|page| page.is_ok()));
    assert_eq!(file.stats().pages_read - before, 200, "each reads only what it names");
}

#[test]
fn try_read_does_no_io_for_a_stream() {
    let (file, store) = open_ahead(pool(512), 1000);
    touch(&file, 0..100);
    let calls = store.calls.count();
    assert!((100..1000).take_while(|&page| file.try_read(page).unwrap().is_some()).count() > 8);
    assert_eq!(store.calls.count(), calls);
}

#[test]
fn a_stream_passes_resident_free_and_skipped_pages() {
    let (file, store) = open_ahead(pool(1024), 600);
    put(&file, (100..110).rev(), 2);
    file.free(200).unwrap();
    let before = store.calls.of(Op::Read).len();
    for page in (0..600).filter(|&page| page != 200 && page % 7 != 0) {
        assert_eq!(get(&file, page), 1 + u64::from((100..110).contains(&page)));
    }
    assert!(store.calls.of(Op::Read).len() - before < 20, "{:?}", read_sizes(&store));
    assert!(!file.is_resident(200));
}

#[test]
fn the_highest_page_numbers_do_not_overflow() {
    let pool = pool(512).build().unwrap();
    let file = pool.attach_with(Blank, FileOptions::new().read_ahead(true)).unwrap();
    (u64::MAX - 200..u64::MAX).for_each(|page| drop(file.read(page).unwrap()));
    fails(file.read(u64::MAX), OUT_OF_RANGE);
    assert!(file.stats().misses < 10 && file.stats().pages_read == 200);
}

#[test]
fn interleaved_streams_survive_random_misses() {
    let (file, _) = open_ahead(pool(8192), 1_000_000);
    let (mut random, mut stream_misses) = (fastrand::Rng::with_seed(1), 0);
    for step in 0..1000 {
        for page in (0..6).map(|stream| stream * 10_000 + step) {
            stream_misses += u32::from(!file.is_resident(page));
            touch(&file, [page]);
        }
        touch(&file, (0..step.min(40) / 4).map(|_| random.u64(100_000..1_000_000)));
    }
    assert!(stream_misses < 6 * 12, "{stream_misses}");
}

#[test]
fn all_streams_together_hold_a_quarter_of_the_pool_at_most() {
    for count in [1, 4, 16, 200] {
        let pool = pool(1024).build().unwrap();
        let files = Vec::from_iter((0..count).map(|_| attach_ahead(&pool, 300).0));
        for page in 0..200 {
            files.iter().for_each(|file| touch(file, [page]));
            assert!(unused(&pool) <= 256, "{} with {count} streams", unused(&pool));
        }
        assert_eq!(pool.stats().read_ahead_wasted, 0);
    }
}

#[test]
fn short_runs_turn_it_off_and_longer_ones_turn_it_on_again() {
    let (file, _) = open_ahead(pool(4096), 10_000_000);
    let mut random = fastrand::Rng::with_seed(1);
    let mut runs_of = |length: u64| {
        let before = file.stats();
        for start in (0..1000).map(|_| random.u64(..9_000_000)) {
            touch(&file, start..start + length);
        }
        let stats = file.stats().since(&before);
        [stats.misses, stats.pages_read].map(|count| count as f64 / (1000 * length) as f64)
    };
    for length in [3, 6, 12] {
        let [_, pages] = runs_of(length);
        assert!(pages < 1.25, "runs of {length} read {pages} times their pages");
    }
    let [misses, _] = runs_of(16);
    assert!(misses < 0.4, "{misses}");
}

#[test]
fn the_default_policy_keeps_its_hot_set_through_several_scans() {
    for streams in [1, 8] {
        let (file, _) = open_ahead(pool(2000).policy(Policy::adaptive()), 100_000);
        let (mut hot, mut random) = (Vec::from_iter(0..1400), fastrand::Rng::with_seed(1));
        for _ in 0..16 {
            random.shuffle(&mut hot);
            touch(&file, hot.iter().copied());
        }
        for step in 0..16_000 / streams {
            touch(&file, (0..streams).map(|stream| 10_000 * (stream + 1) + step));
        }
        let kept = resident(&file, 0..1400).len();
        assert!(kept >= 1390 && file.stats().misses < 2000, "{kept}, {:?}", file.stats());
    }
}

#[test]
fn a_pool_full_of_dirty_pages_reads_ahead_as_a_clean_one_does() {
    let (clean, clean_store) = open_ahead(pool(512), 3000);
    touch(&clean, 0..3000);
    let log = Log::new();
    let store = Store::new(3000, Some(log.clone()));
    let options = FileOptions::new().read_ahead(true).log(log.clone());
    let file = pool(512).build().unwrap().attach_with(store.clone(), options).unwrap();
    let lsns = Vec::from_iter((0..3000).map(|page| file.write(page).unwrap().put_logged(&log)));
    assert_eq!(read_sizes(&store), read_sizes(&clean_store));
    assert!((0..3000).all(|page| get(&file, page) == lsns[page as usize]));
}

#[test]
fn a_bad_page_fails_only_its_own_request() {
    for (verdict, threads) in [(Verdict::Fail, 0), (Verdict::Panic, 0), (Verdict::Fail, 2)] {
        let (file, store) = open_ahead(pool(512).io_threads(threads), 1000);
        store.calls.intercept(move |op, pages| {
            let is_bad = op == Op::Read && pages.iter().any(|page| [5, 300].contains(page));
            if is_bad { verdict } else { Verdict::Pass }
        });
        let failed = (0..1000).filter(|&page| file.read(page).map(|it| it.version()).is_err());
        assert_eq!(Vec::from_iter(failed), [5, 300]);
        assert!(store.calls.of(Op::Read).len() < 120, "it regains its pace");
        store.calls.heal();
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_victim_that_cannot_be_written_ends_the_window_and_loses_nothing() {
    let (file, store) = open_ahead(pool(128), 1000);
    put(&file, (500..624).rev(), 2);
    store.calls.always(Op::Write, Verdict::FailAs(bufpool::StoreErrorKind::Full));
    touch(&file, 0..50);
    assert_eq!(file.pool().take_background_error().unwrap().kind(), FULL);
    store.calls.heal();
    file.checkpoint().unwrap();
    assert!((500..624).all(|page| store.synced(page) == Some(2)));
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_window_waits_for_no_frame() {
    let (file, store) = open_ahead(pool(128), 1000);
    let _pins = Vec::from_iter((500..626).rev().map(|page| file.pin(page).unwrap()));
    touch(&file, 0..100);
    assert_eq!((read_sizes(&store).iter().max(), file.stats().frame_waits), (Some(&2), 0));
}

#[test]
fn nobody_waits_for_a_window_while_its_victim_is_being_written() {
    type Action = fn(&PoolFile);
    let actions: [Action; 3] = [
        |file| put(file, 2..4, 5),
        |file| file.discard_range(2..4).unwrap(),
        |file| touch(file, [3]),
    ];
    for (action, version) in actions.into_iter().zip([5, 1, 1]) {
        let (file, store) = open_ahead(pool(128), 1000);
        put(&file, (500..624).rev(), 2);
        touch(&file, 0..2);
        let gate = store.calls.stall(Op::Write);
        thread::scope(|scope| {
            let reader = scope.spawn(|| get(&file, 2));
            gate.await_call();
            action(&file);
            gate.open(Verdict::Pass);
            assert_eq!(reader.join().unwrap(), version);
        });
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn io_threads_read_a_long_stream_before_it_arrives() {
    let (file, store) = open_ahead(pool(512).io_threads(1), 1000);
    touch(&file, 0..500);
    eventually(|| store.calls.of(Op::Read).concat().contains(&530));
    assert_eq!(file.stats().misses, 5);
}

#[test]
fn a_stream_goes_on_if_the_io_threads_are_stuck_or_the_pool_shrinks() {
    let (file, store) = open_ahead(pool(1024).io_threads(1), 3000);
    let (other, other_store) = attach(file.pool(), 1);
    let _stall = other_store.calls.stall_background(Op::Read);
    other.prefetch([0]);
    touch(&file, 0..1000);
    assert!(store.calls.of(Op::Read).len() < 50);
    drop(_stall);
    file.pool().resize(64).unwrap();
    touch(&file, 1000..3000);
    assert!(read_sizes(&store).last() <= Some(&5) && file.stats().misses < 600);
    file.close().unwrap();
}

#[test]
fn a_small_prefetch_of_cached_pages_needs_no_thread() {
    let directory = tempfile::tempdir().unwrap();
    let (path, pool) = (directory.path().join("table"), BufferPool::builder().build().unwrap());
    let file = pool.attach(PageFile::create(&path).unwrap()).unwrap();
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
