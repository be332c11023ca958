//! Which requests start read-ahead, and what bounds it.

use std::sync::Arc;

use bufpool::{BufferPool, ByteFile, FileOptions, PageFile, Policy, PoolFile, RawFile, Strategy};

use super::{attach_ahead, open_ahead, read_sizes};
use crate::support::*;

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
fn all_streams_together_hold_an_eighth_of_the_pool_at_most() {
    for count in [1, 4, 16, 200] {
        let pool = pool(1024).build().unwrap();
        let files = Vec::from_iter((0..count).map(|_| attach_ahead(&pool, 300).0));
        for page in 0..200 {
            files.iter().for_each(|file| touch(file, [page]));
            assert!(unused(&pool) <= 160, "{} with {count} streams", unused(&pool));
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
    for (streams, rounds, is_shuffled) in
        [(1, 16, true), (8, 16, true), (1, 16, false), (1, 3, false)]
    {
        let (file, _) = open_ahead(pool(2000).policy(Policy::adaptive()), 100_000);
        let (mut hot, mut random) = (Vec::from_iter(0..1400), fastrand::Rng::with_seed(1));
        for _ in 0..rounds {
            if is_shuffled {
                random.shuffle(&mut hot);
            }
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
fn io_threads_read_a_long_stream_before_it_arrives() {
    let (file, store) = open_ahead(pool(512).io_threads(1), 1000);
    touch(&file, 0..500);
    eventually(|| store.calls.of(Op::Read).concat().contains(&530));
    assert_eq!(file.stats().misses, 5);
}

#[test]
fn the_default_policy_evicts_skipped_pages_before_hot_ones() {
    let hot_misses = |is_on, percent_read| {
        let pool = pool(2000).policy(Policy::adaptive()).build().unwrap();
        let file = pool.attach_with(Blank, FileOptions::new().read_ahead(is_on)).unwrap();
        let (mut random, mut chooser) = (fastrand::Rng::with_seed(1), fastrand::Rng::with_seed(2));
        (0..20_000).for_each(|_| drop(file.read(random.u64(..1400)).unwrap()));
        let is_read = |page: &u64| match percent_read {
            50 => page.is_multiple_of(2),
            _ => chooser.u32(..100) < percent_read,
        };
        let misses = (100_000..).filter(is_read).take(30_000).filter(|&page| {
            let hot = random.u64(..1400);
            let is_miss = !file.is_resident(hot);
            drop((file.read(hot).unwrap(), file.read(page).unwrap()));
            is_miss
        });
        misses.count()
    };
    for percent_read in [100, 70, 50, 30] {
        let [off, on] = [false, true].map(|is_on| hot_misses(is_on, percent_read));
        assert!(on <= 2 * off.max(300), "{on} misses and not {off}, reading {percent_read}%");
    }
}

#[test]
fn a_loop_over_every_second_page_stays_resident_under_the_default_policy() {
    let (file, _) = open_ahead(pool(2000).policy(Policy::adaptive()), 3000);
    (0..20).for_each(|_| touch(&file, (0..3000).step_by(2)));
    assert!(file.stats().pages_read < 6000 && file.stats().misses < 1000, "{:?}", file.stats());
}

#[test]
fn the_default_policy_learns_to_keep_batches_that_are_read_back() {
    let (file, _) = open_ahead(pool(1000).policy(Policy::adaptive()), 40 * 600);
    let read_twice = |batch: u64| (0..2).for_each(|_| touch(&file, batch * 600..(batch + 1) * 600));
    (0..20).for_each(read_twice);
    let before = file.stats().pages_read;
    (20..40).for_each(read_twice);
    assert!(file.stats().pages_read - before < 20 * 630, "{:?}", file.stats());
}

#[test]
fn a_stream_that_becomes_sparse_stops() {
    for stride in [3, 5, 200] {
        let (file, _) = open_ahead(pool(8192), 700_000);
        touch(&file, (0..3000).chain((3000..).step_by(stride).take(2500)));
        let before = file.stats().pages_read;
        touch(&file, (3000..).step_by(stride).skip(2500).take(500));
        assert!(file.stats().pages_read - before <= 500, "stride {stride}: {:?}", file.stats());
    }
}

#[test]
fn a_stream_that_has_paused_regains_its_share() {
    for first_part in [1, 500] {
        let (file, _) = open_ahead(pool(1024), 5000);
        let other = file.pool().attach_with(Blank, FileOptions::new().read_ahead(true)).unwrap();
        touch(&file, 0..first_part);
        (0..100_000).for_each(|page| drop(other.read(page).unwrap()));
        touch(&file, first_part..5000);
        assert!(file.stats().misses < 30, "{:?}", file.stats());
    }
}

#[test]
fn a_byte_file_does_not_go_on_reading_the_pages_that_it_replaces() {
    let named = tempfile::NamedTempFile::new().unwrap();
    named.as_file().set_len(16 << 20).unwrap();
    let pool = BufferPool::builder().frames(4096).build().unwrap();
    let (raw, options) =
        (RawFile::open(named.path()).unwrap(), FileOptions::new().read_ahead(true));
    let (file, bytes) = (ByteFile::attach_with(&pool, raw, options).unwrap(), vec![1; 65_536]);
    (0..2000).for_each(|it| file.write_at(&bytes[..1024], it * 1024).unwrap());
    assert!(pool.stats().misses < 20);
    (0..200).for_each(|it| file.write_at(&bytes, 2000 * 1024 + 100 + it * 65_536).unwrap());
    assert!(pool.stats().pages_read < 500 + 2 * 255 + 201, "{:?}", pool.stats());
}
