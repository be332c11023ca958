//! One task does to the pool just what one thread would.

use std::fs;

use bufpool::PoolBuilder;

use super::*;

/// The store's reads and writes, the statistics and the recorded trace.
fn observe(builder: PoolBuilder, run: impl FnOnce(&PoolFile)) -> String {
    let (file, store) = open(builder, 40);
    let trace = tempfile::NamedTempFile::new().unwrap();
    let recording = file.pool().record_trace(trace.reopen().unwrap()).unwrap();
    run(&file);
    assert_eq!(recording.finish().unwrap().dropped, 0);
    let stats = file.stats();
    let counts = [stats.hits, stats.misses, stats.pages_read, stats.evictions, stats.write_waits];
    let calls = [Op::Read, Op::Write].map(|op| store.calls.of(op));
    format!(
        "{counts:?} {}\n{calls:?}\n{}",
        stats.eviction_writes,
        fs::read_to_string(trace).unwrap()
    )
}

#[test]
fn a_task_misses_writes_counts_and_is_recorded_as_a_thread_is_under_every_policy() {
    let mut rng = fastrand::Rng::with_seed(1);
    let requests =
        Vec::from_iter((0..400).map(|_| (rng.u8(..4), rng.u64(..40).min(rng.u64(..40)))));
    for policy in every_policy() {
        let builder = pool(12).policy(policy.clone()).clock(|| std::time::Duration::ZERO);
        let of_thread = observe(builder.clone(), |file| {
            for &(kind, page) in &requests {
                match kind {
                    0 => put(file, [page], 2),
                    1 => drop(file.pin(page).unwrap().read().unwrap()),
                    _ => touch(file, [page]),
                }
            }
        });
        let of_task = observe(builder, |file| {
            block_on(async {
                for &(kind, page) in &requests {
                    match kind {
                        0 => file.write_async(page).await.unwrap().put(2),
                        1 => drop(file.pin_async(page).await.unwrap().read_async().await.unwrap()),
                        _ => _ = read(file, page).await.unwrap(),
                    }
                }
            });
        });
        assert!(
            of_task == of_thread,
            "{policy}: {:?} {:?}",
            of_task.lines().next(),
            of_thread.lines().next()
        );
    }
}

#[test]
fn a_large_scan_keeps_to_its_ring_buffer_and_spares_the_hot_pages() {
    for io_threads in [0, 2] {
        let (file, _) = open(pool(64).io_threads(io_threads), 1000);
        touch(&file, 0..32);
        let mut scan = file.scan_async(32..);
        let pages = std::iter::from_fn(|| block_on(scan.next()));
        assert!(pages.map(|page| page.unwrap().number()).eq(32..1000));
        assert_eq!(resident(&file, 0..32).len(), 32);
        assert!(file.stats().ring_reuses > 900);
    }
}

#[test]
fn a_scan_leaves_a_changed_page_to_the_policy_rather_than_flush_the_log() {
    let (file, _, log) = open_logged(pool(64), 200);
    let mut scan = file.scan_async(..);
    for page in std::iter::from_fn(|| block_on(scan.next())).map(Result::unwrap) {
        if page.number() % 10 == 0 {
            page.try_upgrade().unwrap().put_logged(&log);
        }
    }
    assert_eq!((log.calls.of(Op::FlushLog).len(), file.occupancy().dirty), (0, 20));
}
