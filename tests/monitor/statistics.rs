//! The counts of a pool and its files, and the list of its frames.

use bufpool::{Policy, Strategy};

use crate::support::{Numbered, pool_with, read, table};

#[test]
fn each_count_moves_with_its_cause() {
    let (pool, file) = table(16, 1000);
    let counted = |work: &dyn Fn()| {
        let before = pool.stats();
        work();
        pool.stats().since(&before)
    };
    let stats = counted(&|| read(&file, (0..20).chain([19])));
    assert_eq!([stats.hits, stats.misses, stats.pages_read, stats.evictions], [1, 20, 20, 4]);
    assert_eq!(stats.read_latency.samples(), 20);

    let stats = counted(&|| {
        file.prefetch(100..104);
        read(&file, [100].into_iter().chain(200..216));
    });
    assert_eq!([stats.read_ahead_used, stats.read_ahead_wasted], [1, 3]);

    let stats = counted(&|| {
        file.write(215).unwrap()[9] = 1;
        read(&file, 300..316);
    });
    assert_eq!([stats.eviction_writes, stats.write_waits, stats.pages_written()], [1, 1, 1]);

    let stats = counted(&|| {
        let mut ring = file.ring_with_frames(Strategy::Vacuum, 1);
        (400..405).for_each(|number| ring.write(number).unwrap()[9] = 1);
        file.checkpoint().unwrap();
    });
    assert_eq!([stats.ring_reuses, stats.ring_writes, stats.checkpoint_writes], [4, 4, 1]);
    assert_eq!(
        [stats.syncs, stats.sync_latency.samples(), stats.write_latency.samples()],
        [1, 1, 5]
    );
}

#[test]
fn the_pool_is_the_sum_of_its_files_past_and_present() {
    let (pool, file) = table(16, 10);
    let other = pool.attach(Numbered::new("other", 10)).unwrap();
    read(&file, [1, 1, 1]);
    read(&other, [1, 2, 2]);
    other.close().unwrap();
    let counts =
        [file.stats(), other.stats(), pool.stats()].map(|stats| (stats.hits, stats.misses));
    assert_eq!(counts, [(2, 1), (1, 2), (3, 3)]);
}

#[test]
fn the_frames_are_listed_as_in_pg_buffercache() {
    let pool = pool_with(8, "gclock".parse::<Policy>().unwrap());
    let file = pool.attach(Numbered::new("table", 10)).unwrap();
    read(&file, [4, 4, 4]);
    file.write(5).unwrap()[9] = 1;
    let _pin = file.pin(6).unwrap();
    let rows = pool.frames().map(|row| (row.page.number, row.mark, row.is_dirty, row.pins));
    assert_eq!(rows.collect::<Vec<_>>(), [(4, 3, false, 0), (5, 1, true, 0), (6, 1, false, 1)]);
    for occupancy in [pool.occupancy(), file.occupancy()] {
        assert_eq!([occupancy.resident, occupancy.dirty, occupancy.pinned], [3, 1, 1]);
    }
}
