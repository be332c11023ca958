//! Rules 3 and 10: once a pool is built, requests allocate nothing.

use std::sync::Arc;
use std::time::Duration;

use bufpool::{BufferPool, FileOptions, PageFile, Policy, PoolFile, Strategy};
use parking_lot::Mutex;

use crate::support::*;

fn allocations(work: impl FnOnce()) -> u64 {
    // A thread's first sleep on any lock may grow a table of `parking_lot`'s.
    let lock = Mutex::new(());
    parking_lot::Condvar::new().wait_for(&mut lock.lock(), Duration::from_micros(1));
    allocation_counter::measure(work).count_total
}

/// With the threads that a pool has by default.
fn blank(policy: &Policy, frames: usize) -> PoolFile {
    let builder = BufferPool::builder().frames(frames).page_size(PAGE_SIZE).policy(policy.clone());
    builder.build().unwrap().attach(Blank).unwrap()
}

#[test]
fn a_hit_allocates_nothing() {
    assert_eq!(allocations(|| drop(std::hint::black_box(Box::new(1)))), 1, "the counter works");
    for policy in every_policy() {
        let file = blank(&policy, 64);
        (0..64).for_each(|page| drop(file.read(page).unwrap()));
        let mut ring = file.ring(Strategy::BulkRead);
        let hits = || {
            for page in (0..32).cycle().take(2000) {
                let _read_hot = file.read(page + 32).unwrap();
                file.write(page).unwrap()[0] = 1;
                drop(file.try_read(page).unwrap().unwrap().try_upgrade().unwrap().downgrade());
                drop(file.pin(page).unwrap().read().unwrap());
                drop(ring.read(page).unwrap());
            }
        };
        assert_eq!((allocations(hits), file.stats().misses), (0, 64), "{policy}");
    }
}

#[test]
fn the_hit_of_a_task_is_ready_at_once_and_allocates_nothing() {
    for policy in every_policy() {
        let file = blank(&policy, 64);
        (0..64).for_each(|page| drop(file.read(page).unwrap()));
        let hits = async {
            for page in (0..32).cycle().take(2000) {
                let _read_hot = file.read_async(page + 32).await.unwrap().into_owned().unwrap();
                file.write_async(page).await.unwrap()[0] = 1;
                drop(file.read_async(page).await.unwrap().try_upgrade().unwrap().downgrade());
                let pin = file.pin_async(page).await.unwrap();
                drop(pin.read_async().await.unwrap());
                drop(pin.write_async().await.unwrap());
                drop(pin.into_write().unwrap());
            }
        };
        assert_eq!((allocations(|| at_once(hits)), file.stats().misses), (0, 64), "{policy}");
    }
}

#[test]
fn tasks_that_keep_giving_up_on_a_stalled_file_leave_no_heap_behind() {
    let (file, store) = open(pool(64), 10_000);
    let (door, held) = (Arc::new(Mutex::new(())), file.write(0).unwrap());
    let (passage, shut) = (door.clone(), door.lock());
    store.calls.intercept(move |_, _| {
        drop(passage.lock());
        Verdict::Pass
    });
    // The count misses what other threads free, so each of the pool's threads is stalled first.
    let _first = Task::pending(file.read_async(1));
    eventually(|| store.calls.count() == 2);
    let _stalled = Vec::from_iter((2..64).map(|page| Task::pending(file.read_async(page))));
    let _waits_for_the_guard = Task::pending(file.checkpoint_async());
    let most = allocation_counter::measure(|| {
        for page in 1..10_000 {
            drop((Task::pending(file.read_async(page)), Task::pending(file.write_async(0))));
            drop(Task::pending(file.checkpoint_async()));
        }
    });
    drop((held, shut));
    assert!(most.bytes_max < 256 << 10, "{most:?}");
}

#[track_caller]
fn assert_misses_allocate_nothing(file: &PoolFile, pages: u64, changes: bool) {
    let mut rng = fastrand::Rng::with_seed(1);
    let mut round = || {
        for page in (0..pages).map(|_| rng.u64(..pages)) {
            match changes {
                true => file.write(page).unwrap()[0] = 1,
                false => drop(file.read(page).unwrap()),
            }
        }
    };
    round();
    let before = file.stats();
    assert_eq!(allocations(round), 0, "{}", file.pool().policy());
    let after = file.stats();
    assert!(after.evictions - before.evictions > pages / 2);
    assert_eq!(after.pages_written() > before.pages_written(), changes);
}

#[test]
fn a_miss_allocates_nothing_whether_its_victim_is_clean_or_dirty() {
    for policy in every_policy() {
        let file = blank(&policy, 64);
        assert_misses_allocate_nothing(&file, 2000, false);
        assert_misses_allocate_nothing(&file, 2000, true);
    }
}

#[test]
fn nor_does_it_on_a_real_file() {
    for policy in [Policy::gclock(), Policy::lru(), Policy::adaptive()] {
        let directory = tempfile::tempdir().unwrap();
        let store = PageFile::create(directory.path().join("table")).unwrap();
        let file = pool(64).page_size(4096).policy(policy).build().unwrap().attach(store).unwrap();
        (0..256).for_each(|_| drop(file.allocate().unwrap()));
        file.checkpoint().unwrap();
        assert_misses_allocate_nothing(&file, 256, false);
        assert_misses_allocate_nothing(&file, 256, true);
    }
}

#[test]
fn automatic_read_ahead_allocates_nothing() {
    let pool = BufferPool::builder().frames(512).page_size(PAGE_SIZE).build().unwrap();
    let file = pool.attach_with(Blank, FileOptions::new().read_ahead(true)).unwrap();
    let update = |first: u64| (first..first + 2000).for_each(|it| file.write(it).unwrap()[0] = 1);
    update(0);
    assert_eq!(allocations(|| update(10_000)), 0);
    assert!(file.stats().read_ahead_used > 3000);
}

#[test]
fn nothing_grows_with_ten_million_hits_and_ten_million_pages() {
    const REQUESTS: u64 = 10_000_000;
    let file = blank(&"arc".parse().unwrap(), 1024);
    drop(file.read(0).unwrap());
    let pages = (0..REQUESTS).map(|request| request % 512).chain(512..512 + REQUESTS);
    assert_eq!(allocations(|| pages.for_each(|page| drop(file.read(page).unwrap()))), 0);
    assert_eq!(file.stats().misses, 512 + REQUESTS);
}
