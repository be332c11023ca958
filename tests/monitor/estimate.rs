//! The live miss-ratio curve.

use bufpool::ErrorKind;

use crate::support::{read, table};

fn uniform(seed: u64, pages: u64, requests: usize) -> impl Iterator<Item = u64> {
    let mut random = fastrand::Rng::with_seed(seed);
    std::iter::repeat_with(move || random.u64(..pages)).take(requests)
}

#[test]
fn it_foretells_what_half_and_twice_the_memory_do() {
    let requests = || uniform(1, 30_000, 150_000);
    let (pool, file) = table(10_000, 30_000);
    let estimator = pool.estimate_miss_ratio().unwrap();
    read(&file, requests());
    for frames in [5000, 20_000] {
        let (other, file) = table(frames, 30_000);
        read(&file, requests());
        let estimate = estimator.curve().miss_ratio(frames);
        let truth = 1.0 - other.stats().hit_ratio();
        assert!((estimate - truth).abs() < 0.02, "{estimate} for {truth} at {frames} frames");
    }
}

#[test]
fn threads_and_a_busy_reader_do_not_bend_it() {
    let (pool, file) = table(2000, 2000);
    let estimator = pool.estimate_miss_ratio().unwrap();
    std::thread::scope(|scope| {
        for seed in 0..4 {
            let file = &file;
            scope.spawn(move || read(file, uniform(seed, 2000, 100_000)));
        }
        for _ in 0..200 {
            assert!(estimator.curve().miss_ratio(1000) <= 1.0);
        }
    });
    let estimate = estimator.curve().miss_ratio(1000);
    assert!((estimate - 0.5).abs() < 0.03, "{estimate}");
}

#[test]
fn a_reset_keeps_the_pages_and_a_new_estimator_does_not() {
    let (pool, file) = table(10, 100);
    let estimator = pool.estimate_miss_ratio().unwrap();
    assert_eq!(pool.estimate_miss_ratio().unwrap_err().kind(), ErrorKind::InUse);
    read(&file, 0..20);
    estimator.reset();
    read(&file, 0..25);
    assert_eq!([19, 20].map(|frames| estimator.curve().miss_ratio(frames)), [1.0, 0.2]);

    drop(estimator);
    read(&file, 0..20);
    let estimator = pool.estimate_miss_ratio().unwrap();
    read(&file, (0..20).chain(0..20));
    assert_eq!(estimator.curve().miss_ratio(100), 0.5);
}
