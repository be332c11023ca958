//! Runs one thread, with a crash or a fault at every I/O.

use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;

use bufpool::sim::{Fault, SimDisk};

use super::model::{History, Step, Window, workload};
use super::{contents, height, open, quiet_pool};

/// The pool is small, so that pages are evicted all the time and in any order.
const FRAMES: usize = 12;

/// Calls `check` with a crash image before each operation on `disk`, until the disk's faults are
/// cleared.
fn at_every_io(disk: &SimDisk, check: impl Fn(SimDisk, u64) + Send + Sync + 'static) {
    let source = disk.clone();
    disk.intercept(move |operation| {
        check(source.crash_image(), operation.number);
        None
    });
}

fn check_recovery(image: &SimDisk, history: &History, window: &Window) -> usize {
    let store = open(&quiet_pool(FRAMES), image).unwrap();
    assert!(history.explains(&contents(&store), window), "not a state within {window:?}");
    store.orphans
}

/// Runs a workload from the creation of the store to its closing, and returns the greatest height.
fn run(disk: &SimDisk, history: &History, steps: &[Step]) -> usize {
    let store = open(&quiet_pool(FRAMES), disk).unwrap();
    steps.iter().for_each(|step| history.run(&store, step).unwrap());
    let height = height(&store);
    store.close().unwrap();
    disk.clear_faults();
    height
}

#[test]
fn a_crash_at_any_io_keeps_all_changes_up_to_some_point() {
    for (seed, truncates_log) in [(0, false), (1, true), (2, true)] {
        let mut steps = workload(seed, 0, 100);
        steps.retain(|step| truncates_log || !matches!(step, Step::TruncateLog { .. }));
        let (disk, history) = (SimDisk::new(seed), Arc::new(History::default()));
        let seen = Arc::clone(&history);
        at_every_io(&disk, move |image, _| {
            let orphans = check_recovery(&image, &seen, &seen.window());
            // A page is orphaned only if the page file is synced while log records are pending. A
            // checkpoint on a single thread never does that.
            assert!(orphans == 0 || truncates_log);
        });
        assert!(run(&disk, &history, &steps) >= 3);
        println!("{} crash images", disk.operations());
    }
}

#[test]
fn a_crash_at_any_io_of_recovery_does_no_harm() {
    let (disk, history) = (SimDisk::new(2), Arc::new(History::default()));
    let (seen, images) = (Arc::clone(&history), Arc::new(AtomicUsize::new(0)));
    let counted = Arc::clone(&images);
    at_every_io(&disk, move |image, number| {
        if number % 25 == 0 {
            let (seen, counted) = (Arc::clone(&seen), Arc::clone(&counted));
            at_every_io(&image, move |second, _| {
                check_recovery(&second, &seen, &seen.window());
                counted.fetch_add(1, Relaxed);
            });
            // Recover with fewer frames than before the crash, so that recovery has to write pages
            // during replay.
            let store = open(&quiet_pool(4), &image).unwrap();
            image.clear_faults();
            drop(store);
        }
    });
    run(&disk, &history, &workload(2, 0, 60));
    println!("{images:?} crash images");
    assert!(images.load(Relaxed) > 1000);
}

#[test]
fn a_failure_of_any_io_is_an_error_that_changes_nothing() {
    let (steps, faultless) = (workload(3, 0, 30), SimDisk::new(3));
    run(&faultless, &History::default(), &steps);
    let mut errors = 0;
    for number in 0..faultless.operations() {
        for fault in [Fault::Io, Fault::Full] {
            let (disk, history, pool) =
                (SimDisk::new(number), History::default(), quiet_pool(FRAMES));
            disk.fail_at(number, fault);
            let store = open(&pool, &disk).or_else(|_| open(&pool, &disk)).unwrap();
            let mut failures = steps.iter().filter_map(|step| history.run(&store, step).err());
            errors += u64::from(failures.next().is_some());
            // Only a failed sync is final.
            failures.for_each(|again| assert!(again.to_string().contains("sync"), "{again}"));
            check_recovery(&disk.crash(), &history, &history.window());
        }
    }
    println!("{} runs, {errors} with an error", 2 * faultless.operations());
    assert!(errors > faultless.operations());
}

/// Records beyond a torn record must not reappear when a new record of the same size fills the gap.
#[test]
fn records_beyond_a_torn_one_never_come_back() {
    let (disk, pool) = (SimDisk::new(4), quiet_pool(FRAMES));
    let store = open(&pool, &disk).unwrap();
    store.put(b"a", b"torn").unwrap();
    store.put(b"b", b"lost").unwrap();
    store.sync().unwrap();
    let disk = disk.crash();
    let torn = disk.file("log").to_vec().windows(4).position(|bytes| bytes == b"torn").unwrap();
    disk.file("log").write_at(b"????", torn as u64).unwrap();

    let store = open(&pool, &disk).unwrap();
    store.put(b"c", b"kept").unwrap();
    store.sync().unwrap();
    let store = open(&pool, &disk.crash()).unwrap();
    assert_eq!(contents(&store), [(b"c".to_vec(), b"kept".to_vec())].into());
}

#[test]
fn changes_from_before_a_page_was_freed_are_skipped() {
    let (disk, pool) = (SimDisk::new(6), quiet_pool(FRAMES));
    let store = open(&pool, &disk).unwrap();
    let put = |key| store.put(&[key], &[key; 1000]).unwrap();
    (0..5).for_each(put);
    store.checkpoint().unwrap();
    // The first leaf is changed and freed, and a split takes its page, which is never written.
    put(0);
    (0..2).for_each(|key| assert!(store.delete(&[key]).unwrap()));
    assert!(!store.file().is_allocated(1));
    (5..7).for_each(put);
    assert!(store.file().is_allocated(1));
    store.sync().unwrap();
    store.file().sync().unwrap();

    let store = open(&pool, &disk.crash()).unwrap();
    assert!(contents(&store).into_iter().eq((2..7).map(|key| (vec![key], vec![key; 1000]))));
}

#[test]
fn a_page_that_was_allocated_but_never_logged_is_freed() {
    let (disk, pool) = (SimDisk::new(5), quiet_pool(FRAMES));
    let store = open(&pool, &disk).unwrap();
    let page = store.file().allocate().unwrap();
    store.file().sync().unwrap();
    let recovered = open(&pool, &disk.crash()).unwrap();
    assert_eq!(recovered.orphans, 1);
    assert!(!recovered.file().is_allocated(page.number()));
}
