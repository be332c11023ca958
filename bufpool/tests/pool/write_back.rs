//! Rules 4 and 6: a change stays dirty until it is written, and a failed sync is final.

use std::sync::Arc;
use std::thread;

use bufpool::{BufferPool, ErrorKind, PageFile, PoolFile, StoreErrorKind, Strategy};
use pagefile::sim::{Fault, OperationKind, SimDisk};

use crate::support::*;

#[test]
fn every_way_to_change_a_page_marks_it_dirty() {
    let routes: [fn(&PoolFile); 11] = [
        |file| file.write(0).unwrap().put(2),
        |file| file.overwrite(0).unwrap().put(2),
        |file| file.try_write(0).unwrap().unwrap().put(2),
        |file| file.write_for_cleanup(0).unwrap().put(2),
        |file| file.write(0).unwrap().as_mut().as_chunks_mut().0.fill(2u64.to_le_bytes()),
        |file| file.read(0).unwrap().try_upgrade().unwrap().put(2),
        |file| file.pin(0).unwrap().write().unwrap().put(2),
        |file| file.ring(Strategy::BulkRead).write(0).unwrap().put(2),
        |file| file.ring(Strategy::BulkWrite).overwrite(0).unwrap().put(2),
        |file| file.free(0).and_then(|()| file.allocate()).unwrap().put(2),
        |file| {
            let mut page = file.write(0).unwrap();
            page.put(2);
            drop(page.downgrade());
        },
    ];
    for (index, change) in routes.iter().enumerate() {
        let (file, store) = open(pool(1), 2);
        touch(&file, [0]);
        change(&file);
        touch(&file, [1]);
        assert_eq!(store.version(0), Some(2), "route {index}");
    }
}

#[test]
fn a_write_guard_that_only_looks_costs_no_write() {
    let (file, store) = open(pool(1), 2);
    (0..2).for_each(|page| assert_eq!(file.write(page).unwrap().version(), 1));
    file.close().unwrap();
    assert!(store.calls.of(Op::Write).is_empty());
}

#[test]
fn a_change_made_during_a_write_survives_it() {
    let writes: [fn(&PoolFile); 2] = [|file| file.flush().unwrap(), |file| touch(file, [1])];
    for write in writes {
        let (file, store) = open(pool(1), 2);
        put(&file, [0], 2);
        let gate = store.calls.stall(Op::Write);
        thread::scope(|scope| {
            scope.spawn(|| write(&file));
            gate.await_call();
            put(&file, [0], 3);
            gate.open(Verdict::Pass);
        });
        assert_eq!((get(&file, 1), get(&file, 0)), (1, 3));
    }
}

#[test]
fn the_store_gets_intact_pages_while_writers_go_on() {
    let (file, store) = open(pool(4), 4);
    thread::scope(|scope| {
        let flusher = scope.spawn(|| {
            while file.stats().checkpoint_writes < 500 {
                file.flush().unwrap();
                thread::yield_now();
            }
        });
        for version in (2..).take_while(|_| !flusher.is_finished()) {
            let mut page = file.write(version % 4).unwrap();
            page[..100].fill(0xff);
            thread::yield_now();
            page.put(version);
        }
    });
    file.close().unwrap();
    assert!((0..4).all(|page| store.synced(page).is_some_and(|version| version % 4 == page)));
}

#[test]
fn flushing_writes_what_is_asked_for_and_does_not_sync() {
    let (file, store) = open(pool(16), 16);
    put(&file, [9, 2, 7, 4, 3, 12], 2);
    file.flush_page(7).unwrap();
    file.flush_range(2..4).unwrap();
    file.flush().and_then(|()| file.flush()).unwrap();
    assert_eq!(store.calls.of(Op::Write), [vec![7], vec![2, 3], vec![4, 9, 12]]);
    assert_eq!((store.synced(7), file.occupancy().dirty), (Some(1), 0));
    file.sync().unwrap();
    assert_eq!(store.synced(7), Some(2));
}

#[test]
fn a_checkpoint_writes_large_sorted_batches_of_every_file() {
    let (first, first_store) = open(pool(4000), 3000);
    let (second, second_store) = attach(first.pool(), 4);
    put(&first, (0..3000).map(|index| index * 1009 % 3000), 2);
    put(&second, [1], 2);
    first.pool().checkpoint().unwrap();
    let writes = first_store.calls.of(Op::Write);
    assert_eq!((writes.len(), writes.concat()), (3, Vec::from_iter(0..3000)));
    assert_eq!((first_store.synced(2999), second_store.synced(1)), (Some(2), Some(2)));

    put(&first, [0], 3);
    put(&second, [0], 3);
    first_store.calls.always(Op::Write, Verdict::Fail);
    assert_eq!(fails(first.pool().checkpoint(), IO).path(), Some(first.path()));
    assert_eq!(second_store.synced(0), Some(3), "one file's trouble does not stop the next");
}

const LARGE: u64 = 3000;

/// Enough dirty pages for a checkpoint to share them with a second thread.
fn large_and_dirty() -> (PoolFile, Arc<Store>) {
    let (file, store) = open(pool(4000).background_writer(true).io_threads(2), LARGE);
    put(&file, 0..LARGE, 2);
    (file, store)
}

#[test]
fn a_large_checkpoint_goes_on_beside_a_slow_write_and_syncs_after_it() {
    let (file, store) = large_and_dirty();
    let gate = store.calls.stall(Op::Write);
    thread::scope(|scope| {
        scope.spawn(|| file.checkpoint().unwrap());
        gate.await_call();
        eventually(|| file.occupancy().dirty as u64 == LARGE / 2);
        assert!(store.calls.of(Op::Sync).is_empty());
        gate.open(Verdict::Pass);
    });
    assert!((0..LARGE).all(|page| store.synced(page) == Some(2)));
    assert_eq!(store.calls.of(Op::Write).concat().len() as u64, LARGE);
}

#[test]
fn a_large_checkpoint_meets_trouble_in_either_half() {
    for (page, opposite) in [(0, LARGE - 1), (LARGE - 1, 0)] {
        let (file, store) = large_and_dirty();
        store.calls.intercept(move |op, pages| match op {
            Op::Write if pages.contains(&page) => Verdict::Fail,
            _ => Verdict::Pass,
        });
        fails(file.checkpoint(), IO);
        store.calls.heal();
        file.checkpoint().unwrap();
        assert!((0..LARGE).all(|page| store.synced(page) == Some(2)));

        put(&file, 0..LARGE, 3);
        let latched = file.write(page).unwrap();
        thread::scope(|scope| {
            scope.spawn(|| file.checkpoint().unwrap());
            eventually(|| file.occupancy().dirty == 1);
            drop(latched);
        });
        assert_eq!(store.synced(page), Some(3));

        put(&file, 0..LARGE, 4);
        let _hold = file.write(opposite).unwrap().hold_back().unwrap();
        panic_holding(file.write(page).unwrap());
        assert_eq!(fails(file.checkpoint(), ErrorKind::Poisoned).page(), Some(page));
        assert!((1..LARGE - 1).all(|page| store.synced(page) == Some(4)));
    }
}

#[test]
fn a_checkpoint_syncs_although_nothing_is_dirty() {
    let (file, store) = open(pool(2), 8);
    put(&file, 0..4, 2);
    touch(&file, 4..8);
    assert_eq!((file.occupancy().dirty, store.synced(0)), (0, Some(1)));
    file.checkpoint().unwrap();
    assert!((0..4).all(|page| store.synced(page) == Some(2)));
}

#[test]
fn a_checkpoint_waits_for_a_write_under_way_and_repeats_one_that_fails() {
    for verdict in [Verdict::Pass, Verdict::Fail, Verdict::Panic] {
        let (file, store) = open(pool(1), 2);
        put(&file, [0], 2);
        let gate = store.calls.stall(Op::Write);
        thread::scope(|scope| {
            scope.spawn(|| file.read(1).map(drop));
            gate.await_call();
            let checkpoint = scope.spawn(|| file.checkpoint().unwrap());
            thread::sleep(A_MOMENT);
            assert!(!checkpoint.is_finished());
            gate.open(verdict);
        });
        assert_eq!(store.synced(0), Some(2));
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_dirty_victim_takes_other_cold_pages_along() {
    for (batch, expected) in [(64, Vec::from_iter(56..64)), (2, vec![62, 63]), (1, vec![63])] {
        let (file, store) = open(pool(64).eviction_batch(batch), 65);
        put(&file, (0..64).rev(), 2);
        touch(&file, [64]);
        assert_eq!(store.calls.of(Op::Write), [expected]);
        assert_eq!(file.stats().evictions, 1);
    }
}

#[test]
fn a_failed_eviction_keeps_its_page_and_tries_other_frames() {
    for verdict in [Verdict::Fail, Verdict::Panic] {
        let (file, store) = open(pool(2), 4);
        put(&file, [0], 2);
        store.calls.always(Op::Write, verdict);
        touch(&file, 1..4);
        assert_eq!(file.pool().take_background_error().unwrap().page(), Some(0));

        put(&file, [3], 2);
        assert_eq!(fails(file.read(1), IO).path(), Some(file.path()));
        assert_eq!((file.occupancy().dirty, get(&file, 0), get(&file, 3)), (2, 2, 2));
        store.calls.heal();
        assert_no_frame_is_lost(&file);
        file.close().unwrap();
        assert_eq!((store.synced(0), store.synced(3)), (Some(2), Some(2)));
    }
}

#[test]
fn broken_files_do_not_stop_a_sound_one() {
    let (sound, _) = open(no_wait_pool(8), 8);
    let broken: Vec<_> = (0..7).map(|_| attach(sound.pool(), 1)).collect();
    for (file, store) in &broken {
        put(file, [0], 2);
        store.calls.always(Op::Write, Verdict::Fail);
    }
    touch(&sound, 0..8);
    assert_eq!(sound.pool().occupancy().dirty, 7);
}

#[test]
fn whichever_call_fails_nothing_is_lost_in_silence() {
    let (mut sync_failures, mut other_failures) = (0, 0);
    for (call, verdict) in (0..60).flat_map(|call| [(call, Verdict::Fail), (call, Verdict::Panic)])
    {
        let (file, store) = open(pool(3), 6);
        store.calls.once_after(call, verdict);
        let mut acknowledged = [1; 6];
        for version in 2..40 {
            let page = version * 5 % 6;
            match file.write(page) {
                Ok(mut guard) => {
                    guard.put(version);
                    acknowledged[page as usize] = version;
                }
                Err(_) => other_failures += 1,
            }
            if version % 10 == 0 {
                _ = file.checkpoint();
            }
        }
        assert!(store.calls.count() > call || file.sync().is_err(), "the fault was injected");
        match file.close() {
            Ok(()) => assert!((0..6).map(|page| store.synced(page).unwrap()).eq(acknowledged)),
            Err(error) => {
                assert_eq!(error.kind(), SYNC_FAILED);
                sync_failures += 1;
            }
        }
    }
    assert!(sync_failures > 0 && other_failures > 0);
}

#[test]
fn a_failed_sync_is_final_also_for_a_thread_that_syncs_meanwhile() {
    for verdict in [Verdict::Fail, Verdict::Panic] {
        let (file, store) = open(pool(4), 4);
        put(&file, [0], 2);
        let gate = store.calls.stall(Op::Sync);
        thread::scope(|scope| {
            scope.spawn(|| fails(file.checkpoint(), SYNC_FAILED));
            gate.await_call();
            scope.spawn(|| fails(file.checkpoint(), SYNC_FAILED));
            thread::sleep(A_MOMENT);
            gate.open(verdict);
        });
        for outcome in [file.sync(), file.checkpoint(), file.pool().checkpoint(), file.close()] {
            assert_says(&fails(outcome, SYNC_FAILED), "abandon the file");
        }
        assert_eq!(store.calls.of(Op::Sync).len(), 1);
        // The store has gone back to an old version, which must not pass for the page.
        file.discard(0).unwrap();
        fails(file.read(0), SYNC_FAILED);
        file.abandon().unwrap();
    }
}

#[test]
fn a_sync_that_fails_inside_a_write_is_final_too() {
    let (file, store) = open(pool(4), 4);
    put(&file, [0], 2);
    store.calls.once_after(0, Verdict::FailAs(StoreErrorKind::SyncFailed));
    fails(file.flush(), SYNC_FAILED);
    fails(file.checkpoint(), SYNC_FAILED);
}

#[test]
fn a_checkpoint_succeeds_once_a_full_disk_has_space() {
    let disk = SimDisk::new(0);
    let options = |disk| PageFile::options().simulated(disk);
    let pool = BufferPool::builder().frames(4).build().unwrap();
    let file = pool.attach(options(&disk).create("table").unwrap()).unwrap();
    (0..3).for_each(|_| file.allocate().unwrap().put(2));

    disk.intercept(|operation| (operation.kind != OperationKind::Sync).then_some(Fault::Full));
    fails(file.allocate(), FULL);
    fails(file.checkpoint(), FULL);
    fails(file.sync(), FULL);
    fails(file.close(), FULL);
    assert_eq!(file.occupancy().dirty, 3);

    disk.clear_faults();
    file.checkpoint().unwrap();
    let after = disk.crash();
    let file = pool.attach(options(&after).open("table").unwrap()).unwrap();
    assert!((0..3).all(|page| get(&file, page) == 2));
}

#[test]
fn a_no_steal_page_is_written_by_no_route() {
    let (file, store) = open(pool(2), 8);
    let mut page = file.write(0).unwrap();
    page.put(2);
    let hold = page.hold_back().unwrap();
    drop(page);
    put(&file, 1..8, 2);
    assert_eq!(fails(file.checkpoint(), ErrorKind::HeldBack).page(), Some(0));
    assert_eq!((store.version(0), store.synced(7)), (Some(1), Some(2)));
    drop(hold);
    file.checkpoint().unwrap();
    assert_eq!(store.synced(0), Some(2));
}

#[test]
fn the_pools_checkpoint_reports_the_gravest_failure_of_any_file() {
    let pool = pool(8).build().unwrap();
    let [(held, _), (unwritable, refusing), (unsynced, failing)] =
        [(); 3].map(|()| attach(&pool, 2));
    let _hold = held.overwrite(0).unwrap().hold_back().unwrap();
    fails(pool.checkpoint(), ErrorKind::HeldBack);
    put(&unwritable, [0], 2);
    refusing.calls.always(Op::Write, Verdict::Fail);
    fails(pool.checkpoint(), IO);
    failing.calls.always(Op::Sync, Verdict::Fail);
    assert_eq!(fails(pool.checkpoint(), SYNC_FAILED).path(), Some(unsynced.path()));
}

#[test]
fn a_failed_sync_is_final_whichever_call_of_the_store_reports_it() {
    let (file, store) = open(pool(4), 4);
    store.calls.always(Op::Allocate, Verdict::FailAs(StoreErrorKind::SyncFailed));
    fails(file.allocate(), SYNC_FAILED);
    store.calls.heal();
    fails(file.flush(), SYNC_FAILED);
    fails(file.checkpoint(), SYNC_FAILED);
}
