//! Partitions: misses that share no lock, in a pool that still holds any pages (rule 8).

use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::{Arc, Barrier};
use std::thread;

use bufpool::policy::{PageId, Simulator};
use bufpool::{BufferPool, ErrorKind, Policy, Strategy};
use fastrand::Rng;

use crate::support::*;

#[test]
fn each_has_an_instance_of_the_policy_for_its_share() {
    for (frames, partitions, shares) in
        [(10, 3, &[4, 3, 3][..]), (2, 4, &[1, 1]), (4096, 2, &[2048, 2048])]
    {
        let (policy, instances) = checked_lru(false);
        let _pool = pool(frames).policy(policy).partitions(partitions).build().unwrap();
        assert_eq!(instances.sizes(), shares);
    }
    for partitions in [0, 257] {
        assert_says(&fails(pool(4).partitions(partitions).build(), ErrorKind::InvalidInput), "256");
    }
}

#[test]
fn only_a_large_pool_with_a_built_in_policy_has_several_by_default() {
    let partitions =
        |frames, policy| pool(frames).policy(policy).build().unwrap().lock_times().len();
    assert_eq!(partitions(32_768, Policy::default()), 1);
    assert_eq!(partitions(65_536, Policy::default()), 2);
    assert!((32..=64).contains(&partitions(1 << 20, Policy::default())));
    assert_eq!(partitions(1 << 20, checked_lru(false).0), 1);
    assert_eq!(BufferPool::builder().build().unwrap().lock_times().len(), 1);
}

#[test]
fn any_pages_fit_without_an_eviction() {
    for (policy, stride) in every_policy().zip([1, 2, 16, 34, 64, 1 << 20].into_iter().cycle()) {
        let file = pool(100).policy(policy).partitions(7).build().unwrap().attach(Blank).unwrap();
        (0..100).for_each(|page| drop(file.read(page * stride).unwrap()));
        assert_eq!((file.occupancy().resident, file.stats().evictions), (100, 0));
    }
}

#[test]
fn a_miss_finds_the_only_evictable_frame_in_any_partition() {
    for policy in every_policy() {
        let (file, _) = open(no_wait_pool(12).policy(policy).partitions(5), 200);
        let mut pins: Vec<_> = (0..12).map(|page| file.pin(page).unwrap()).collect();
        for page in 12..200 {
            assert_says(&fails(file.read(page), ErrorKind::Exhausted), "12 are pinned");
            let released = pins.remove(page as usize % 12);
            released.write().unwrap().put(2);
            drop(released);
            pins.push(file.pin(page).unwrap());
        }
        assert_eq!(file.stats().eviction_writes, 188);
    }
}

#[test]
fn a_miss_does_not_wait_for_the_policy_of_another_partition() {
    let meeting = Arc::new(Barrier::new(2));
    let inside = meeting.clone();
    let policy = watched_lru(move |event| {
        if event == Event::Load(1000) {
            (0..2).for_each(|_| _ = inside.wait());
        }
    });
    let (file, _) = open(pool(64).policy(policy).partitions(16), 2000);
    touch(&file, 0..64);
    let (file, served) = (&file, &AtomicUsize::new(0));
    thread::scope(|scope| {
        scope.spawn(|| get(file, 1000));
        meeting.wait();
        for page in 100..132 {
            scope.spawn(move || (get(file, page), served.fetch_add(1, SeqCst)));
        }
        eventually(|| served.load(SeqCst) >= 24);
        meeting.wait();
    });
}

#[test]
fn they_miss_about_as_often_as_one() {
    const FRAMES: usize = 8192;
    for policy in [Policy::adaptive(), Policy::gclock(), Policy::lru(), Policy::arc()] {
        let builder = pool(FRAMES).policy(policy.clone()).partitions(4);
        let file = builder.build().unwrap().attach(Blank).unwrap();
        let (mut simulator, mut rng) =
            (Simulator::new(&policy, FRAMES).unwrap(), Rng::with_seed(1));
        for _ in 0..200_000 {
            let page = (rng.f64().powi(4) * 8.0 * FRAMES as f64) as u64;
            drop(file.read(page).unwrap());
            simulator.read(PageId::new(0, page)).unwrap();
        }
        let ratio = file.stats().misses as f64 / simulator.stats().misses as f64;
        assert!((0.97..1.03).contains(&ratio), "{policy}: {ratio}");
    }
}

#[test]
fn a_ring_buffer_keeps_to_its_frames() {
    let (file, _) = open(pool(400).partitions(8), 5000);
    touch(&file, 0..300);
    let mut ring = file.ring(Strategy::BulkRead);
    (1000..5000).for_each(|page| assert_eq!(ring.read(page).unwrap().version(), 1));
    assert_eq!(file.occupancy().resident, 300 + ring.frame_count());
    assert_eq!(file.stats().evictions, 0);
}

#[test]
fn a_files_pages_are_all_found_while_other_pages_replace_each_other() {
    let pool = pool(3000).partitions(3).build().unwrap();
    let ((kept, store), other) = (attach(&pool, 1000), pool.attach(Blank).unwrap());
    let pins: Vec<_> = (0..1000).map(|page| kept.pin(page).unwrap()).collect();
    thread::scope(|scope| {
        let misses = scope.spawn(|| (0..50_000).for_each(|page| drop(other.read(page).unwrap())));
        while !misses.is_finished() {
            assert_eq!(kept.occupancy().resident, 1000);
            assert!(other.occupancy().resident <= 2000);
        }
    });
    drop(pins);
    put(&kept, 0..1000, 2);
    kept.truncate(990).and_then(|()| kept.close()).unwrap();
    assert!((0..990).all(|page| store.synced(page) == Some(2)));
    assert_eq!(pool.occupancy().resident, 2000);
}

#[test]
fn by_default_they_come_and_go_with_the_frames() {
    let file = pool(100).max_frames(1 << 20).build().unwrap().attach(Blank).unwrap();
    let partitions_that_miss = |frames: usize| {
        file.pool().resize(frames).unwrap();
        let before = file.pool().lock_times();
        (0..frames.max(2000)).for_each(|_| drop(file.read(fastrand::u64(..1 << 40)).unwrap()));
        file.pool().lock_times().iter().zip(before).filter(|&(&now, before)| now > before).count()
    };
    assert_eq!([100, 100_000, 500].map(partitions_that_miss), [1, 4, 1]);
}
