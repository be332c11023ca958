//! Rule 5, and the redo point. The store itself objects to a page that is ahead of the log.

use std::thread;
use std::time::Duration;

use bufpool::{BufferPool, ErrorKind, FileOptions, PageFile, PoolFile, Result, Strategy};

use crate::support::*;

fn change(file: &PoolFile, log: &Log, page: u64) -> u64 {
    file.write(page).unwrap().put_logged(log)
}

/// Each takes a change to page 0, the one page in a pool of one frame, to the store.
const ROUTES: [fn(&PoolFile) -> Result<()>; 10] = [
    |file| file.read(1).map(drop),
    |file| file.read_many(&[1]).map(drop),
    |file| file.allocate().map(drop),
    |file| file.ring(Strategy::BulkRead).read(1).map(drop),
    |file| file.flush_page(0),
    |file| file.checkpoint(),
    |file| file.pool().checkpoint(),
    |file| file.close(),
    |file| file.free(0),
    |file| file.truncate(0),
];

#[test]
fn nothing_reaches_the_store_while_the_log_cannot_be_flushed() {
    for (route, verdict) in
        ROUTES.into_iter().flat_map(|r| [(r, Verdict::Fail), (r, Verdict::Panic)])
    {
        let (file, store, log) = open_logged(pool(1), 2);
        let lsn = change(&file, &log, 0);
        log.calls.always(Op::FlushLog, verdict);
        assert_says(&fails(route(&file), ErrorKind::Log), "the log could not be flushed");
        assert_eq!((store.version(0), get(&file, 0), file.occupancy().dirty), (Some(1), lsn, 1));

        log.calls.heal();
        route(&file).unwrap();
        assert!(store.version(0) != Some(1) && log.durable() == lsn);
    }
}

#[test]
fn a_ring_flushes_the_log_once_for_all_its_frames() {
    for strategy in [Strategy::BulkWrite, Strategy::Vacuum] {
        let (file, _, log) = open_logged(pool(64), 64);
        let mut ring = file.ring(strategy);
        (0..33).for_each(|page| _ = ring.write(page).unwrap().put_logged(&log));
        assert_eq!((file.stats().ring_writes, file.stats().log_flushes), (32, 4));
    }
}

#[test]
fn the_background_writer_follows_the_log() {
    let by_age = pool(8).max_dirty_age(Duration::from_millis(1));
    for builder in [pool(8).background_writer(true), by_age] {
        let (file, store, log) = open_logged(builder, 9);
        log.calls.always(Op::FlushLog, Verdict::Fail);
        touch(&file, [0]);
        (1..8).for_each(|page| _ = change(&file, &log, page));
        touch(&file, [8]);
        eventually(|| {
            file.pool().take_background_error().is_some_and(|e| e.kind() == ErrorKind::Log)
        });
        assert!(store.calls.of(Op::Write).is_empty());
    }
}

#[test]
fn write_through_and_a_dropped_file_follow_the_log() {
    for write_through in [false, true] {
        let log = Log::new();
        let store = Store::new(2, Some(log.clone()));
        let options = FileOptions::new().log(log.clone()).write_through(write_through);
        let file = pool(2).build().unwrap().attach_with(store.clone(), options).unwrap();
        let lsn = change(&file, &log, 0);
        assert_eq!(log.durable() == lsn, write_through);
        drop(file);
        assert_eq!((store.synced(0), log.durable()), (Some(lsn), lsn));
    }
}

#[test]
fn a_logged_free_or_truncation_waits_for_its_own_record() {
    let removals: [fn(&PoolFile, u64) -> Result<()>; 3] = [
        |file, lsn| file.truncate_logged(1, lsn),
        |file, lsn| file.redo_free(1, lsn),
        |file, lsn| {
            let mut page = file.write(1)?;
            page.set_lsn(lsn);
            page.free()
        },
    ];
    for remove in removals {
        let (file, _, log) = open_logged(pool(2), 2);
        let (lsn, gate) = (log.append(), log.calls.stall(Op::FlushLog));
        thread::scope(|scope| {
            scope.spawn(|| remove(&file, lsn).unwrap());
            gate.await_call();
            log.commit();
            assert!(file.is_allocated(1));
            assert_eq!(file.redo_point().unwrap(), lsn);
            gate.open(Verdict::Pass);
        });
        assert_eq!((file.is_allocated(1), file.redo_point().unwrap()), (false, lsn));
        file.sync().unwrap();
        assert_eq!(file.redo_point().unwrap(), lsn + 1);
    }
}

#[test]
fn a_victim_follows_the_log_of_its_own_file_and_only_if_it_must() {
    let (logged, store, log) = open_logged(pool(1), 2);
    let (other, _) = attach(logged.pool(), 2);
    let first = change(&logged, &log, 0);
    touch(&other, [0]);
    let second = change(&logged, &log, 0);
    log.commit();
    touch(&other, [0]);
    assert_eq!((log.calls.of(Op::FlushLog), store.version(0)), (vec![vec![first]], Some(second)));
    assert_says(&fails(other.redo_point(), ErrorKind::InvalidInput), "no log");
}

#[test]
fn a_change_made_during_a_log_flush_does_not_slip_into_the_write() {
    let (file, store, log) = open_logged(pool(2), 2);
    let (first, gate) = (change(&file, &log, 0), log.calls.stall(Op::FlushLog));
    let second = thread::scope(|scope| {
        scope.spawn(|| file.checkpoint().unwrap());
        gate.await_call();
        let second = change(&file, &log, 0);
        gate.open(Verdict::Pass);
        second
    });
    log.commit();
    assert_eq!((store.synced(0), file.redo_point().unwrap()), (Some(first), second));
}

#[test]
fn a_page_file_gives_the_lsn_back_after_a_restart() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let pool = BufferPool::builder().frames(8).build().unwrap();
    let file = pool.attach(PageFile::create(&path).unwrap()).unwrap();
    for lsn in [7, 8, u64::MAX] {
        let mut page = file.allocate().unwrap();
        page.set_lsn(lsn);
        page.set_lsn(3);
    }
    file.close().unwrap();

    let file = pool.attach(PageFile::open(&path).unwrap()).unwrap();
    assert_eq!(file.write(0).unwrap().lsn(), 7);
    assert_eq!(file.read_many(&[1]).unwrap()[0].lsn(), 8);
    file.prefetch([2]);
    assert_eq!(file.read(2).unwrap().lsn(), u64::MAX);
}

#[test]
fn the_redo_point_is_the_oldest_change_that_is_not_synced() {
    // A large pool looks for dirty pages in another way than a small one.
    for frames in [4, 2000] {
        let (file, _, log) = open_logged(pool(frames), 4000);
        touch(&file, 0..2000);
        assert_eq!(file.redo_point().unwrap(), 2);
        let [first, second, _] = [0, 1, 0].map(|page| change(&file, &log, page));
        log.commit();
        assert_eq!(file.redo_point().unwrap(), first);
        file.flush_page(0).unwrap();
        assert_eq!(file.redo_point().unwrap(), first, "written is not synced");
        file.sync().unwrap();
        assert_eq!(file.redo_point().unwrap(), second);

        touch(&file, 2000..4000);
        assert!(!file.is_resident(1));
        assert_eq!(file.redo_point().unwrap(), second, "nor is evicted");
        file.checkpoint().unwrap();
        assert_eq!(file.redo_point().unwrap(), log.durable() + 1);
    }
}

#[test]
fn the_redo_point_counts_a_guard_whose_change_is_logged_but_not_yet_reported() {
    let (file, _, log) = open_logged(pool(2), 2);
    let mut page = file.write(0).unwrap();
    let lsn = log.append();
    log.commit();
    file.sync().unwrap();
    assert!(elsewhere(|| file.redo_point().unwrap()) <= lsn);
    page.set_lsn(lsn);
    drop(page);
    assert_eq!(file.redo_point().unwrap(), lsn);

    file.checkpoint().unwrap();
    drop(file.write(1).unwrap());
    log.append();
    log.commit();
    assert_eq!(file.redo_point().unwrap(), log.durable() + 1, "a guard that only looked");
}

#[test]
fn the_redo_point_counts_a_poisoned_page_until_its_repair_is_synced() {
    let (file, _, log) = open_logged(pool(2), 2);
    let page = file.write(0).unwrap();
    let lsn = log.append();
    panic_holding(page);
    change(&file, &log, 1);
    fails(file.checkpoint(), ErrorKind::Poisoned);
    assert_eq!(file.redo_point().unwrap(), lsn);

    let repair = file.overwrite(0).unwrap().put_logged(&log);
    assert_eq!(file.redo_point().unwrap(), lsn);
    file.checkpoint().unwrap();
    assert_eq!(file.redo_point().unwrap(), repair + 1);
}

#[test]
fn the_redo_point_stays_through_a_write_or_a_sync_that_stalls_and_fails() {
    for op in [Op::Write, Op::Sync] {
        let (file, store, log) = open_logged(pool(2), 2);
        let (lsn, gate) = (change(&file, &log, 0), store.calls.stall(op));
        thread::scope(|scope| {
            scope.spawn(|| file.checkpoint().unwrap_err());
            gate.await_call();
            change(&file, &log, 0);
            log.commit();
            assert_eq!(file.redo_point().unwrap(), lsn);
            gate.open(Verdict::Fail);
        });
        assert_eq!(file.redo_point().unwrap(), lsn);
        assert_eq!(file.checkpoint().is_ok(), op == Op::Write);
        assert_eq!(file.redo_point().unwrap() > lsn, op == Op::Write);
    }
}

#[test]
fn a_sync_does_not_release_a_page_that_was_evicted_while_it_ran() {
    let (file, store, log) = open_logged(pool(1), 2);
    let (lsn, gate) = (change(&file, &log, 0), store.calls.stall(Op::Sync));
    thread::scope(|scope| {
        scope.spawn(|| file.sync().unwrap());
        gate.await_call();
        touch(&file, [1]);
        gate.open(Verdict::Pass);
    });
    assert_eq!((store.synced(0), file.redo_point().unwrap()), (Some(1), lsn));
}

#[test]
fn the_redo_point_keeps_every_record_that_was_logged_under_one_guard() {
    let (file, _, log) = open_logged(pool(4), 4);
    let mut page = file.write(0).unwrap();
    let first = log.append();
    page.put_logged(&log);
    drop(page);
    log.commit();
    assert_eq!(file.redo_point().unwrap(), first);
}

#[test]
fn an_overwritten_page_starts_again_at_lsn_0_whether_or_not_it_was_resident() {
    let (file, _, log) = open_logged(pool(4), 4);
    let [first, _] = [0, 1].map(|page| change(&file, &log, page));
    file.flush_page(1).and_then(|()| file.discard(1)).unwrap();
    assert_eq!([0, 1].map(|page| file.overwrite(page).unwrap().lsn()), [0, 0]);
    assert_eq!(file.redo_point().unwrap(), first, "the store still lacks that change");
}
