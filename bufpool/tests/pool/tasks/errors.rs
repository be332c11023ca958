//! An error reaches the task that asked, and the pool goes on as it does for a thread.

use std::panic::{AssertUnwindSafe, catch_unwind};

use bufpool::{ErrorKind, StoreErrorKind};

use super::*;

#[test]
fn a_page_that_does_not_exist_evicts_nothing_and_a_scan_skips_or_reports_it() {
    let (file, _) = open(pool(1), 4);
    file.free(1).and(file.free(2)).unwrap();
    touch(&file, [0]);
    fails(at_once(read(&file, 1)), NOT_ALLOCATED);
    fails(at_once(raise(&file, 4)), OUT_OF_RANGE);
    fails(at_once(file.pin_async(u64::MAX)), OUT_OF_RANGE);
    assert_eq!(resident(&file, 0..4), [0]);
    let mut scan = file.scan_async(0..9);
    let pages = std::iter::from_fn(|| block_on(scan.next()));
    let pages = pages.map(|page| page.map(|page| page.number()).map_err(|error| error.kind()));
    assert_eq!(Vec::from_iter(pages), [Ok(0), Ok(3), Err(OUT_OF_RANGE)]);
}

#[test]
fn a_read_that_fails_or_panics_fails_its_own_task_and_the_next_one_tries_again() {
    for (verdict, words) in [(Verdict::Fail, "injected"), (Verdict::Panic, "panicked")] {
        let (file, store) = open(pool(1), 1);
        let gate = store.calls.stall(Op::Read);
        let (first, others) = (Task::pending(read(&file, 0)), start_reads(&file, [0; 3]));
        gate.open(verdict);
        let error = fails(first.finish(), IO);
        assert_says(&error, words);
        assert_eq!(error.page(), Some(0));
        assert_all_find(others, 1);
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_victim_that_cannot_be_written_fails_the_miss_and_stays_dirty() {
    for verdict in [Verdict::Fail, Verdict::Panic] {
        let (file, store, log) = open_logged(pool(1), 2);
        let lsn = file.write(0).unwrap().put_logged(&log);
        for (calls, op, kind) in
            [(&log.calls, Op::FlushLog, ErrorKind::Log), (&store.calls, Op::Write, IO)]
        {
            calls.always(op, verdict);
            fails(block_on(read(&file, 1)), kind);
            fails(block_on(file.checkpoint_async()), kind);
            assert_eq!((file.occupancy().dirty, store.version(0)), (1, Some(1)));
            calls.heal();
        }
        assert_eq!((block_on(read(&file, 1)).unwrap(), store.version(0)), (1, Some(lsn)));
    }
}

#[test]
fn whichever_call_fails_no_acknowledged_change_is_lost() {
    for (calls, verdict) in (0..20).flat_map(|it| [(it, Verdict::Fail), (it, Verdict::Panic)]) {
        let (file, store) = open(pool(2), 4);
        store.calls.once_after(calls, verdict);
        let mut versions = [1; 4];
        for page in (0..4).cycle().take(10) {
            if let Ok(version) = block_on(raise(&file, page)) {
                versions[page as usize] += 1;
                assert_eq!(version, versions[page as usize]);
            }
        }
        store.calls.heal();
        block_on(file.checkpoint_async()).unwrap();
        assert_eq!([0, 1, 2, 3].map(|page| store.synced(page).unwrap()), versions);
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_failed_sync_is_final_however_the_store_reads() {
    for reply in [Reply::Later, Reply::InsideTheCall, Reply::FromCache, Reply::Decline] {
        let (file, remote) = Remote::attach(&pool(4).build().unwrap(), 4, reply);
        put(&file, [0], 2);
        let in_flight = (reply == Reply::Later).then(|| Task::pending(read(&file, 2)));
        remote.store.calls.always(Op::Sync, Verdict::Fail);
        block_on(file.checkpoint_async()).unwrap_err();
        remote.store.calls.heal();
        if let Some(task) = in_flight {
            remote.resume();
            fails(task.finish(), SYNC_FAILED);
        }
        fails(block_on(read(&file, 1)), SYNC_FAILED);
        fails(block_on(file.checkpoint_async()), SYNC_FAILED);
        fails(block_on(file.pool().checkpoint_async()), SYNC_FAILED);
    }
}

#[test]
fn the_failure_of_a_cancelled_checkpoint_becomes_a_background_error() {
    for is_woken in [false, true] {
        let (file, store) = open(pool(1), 1);
        put(&file, [0], 2);
        let gate = store.calls.stall(Op::Sync);
        let mut task = Some(Task::pending(file.checkpoint_async()));
        gate.await_call();
        task.take_if(|_| !is_woken);
        gate.open(Verdict::FailAs(StoreErrorKind::Full));
        task.into_iter().for_each(|task| task.await_wake());
        eventually(|| file.pool().take_background_error().is_some_and(|it| it.kind() == FULL));
    }
}

#[test]
fn a_checkpoint_waits_for_a_writer_but_only_until_the_timeout() {
    for (builder, waits) in [(pool(2), true), (no_wait_pool(2), false)] {
        let (file, store) = open(builder, 2);
        put(&file, 0..2, 2);
        let mut page = at_once(file.write_async(0)).unwrap();
        page.put(3);
        if waits {
            let checkpoint = Task::pending(file.checkpoint_async());
            drop(page);
            checkpoint.finish().unwrap();
            assert_eq!(store.synced(0), Some(3));
        } else {
            assert_eq!(fails(block_on(file.checkpoint_async()), ErrorKind::InUse).page(), Some(0));
        }
    }
}

#[test]
fn a_task_that_panics_poisons_what_it_writes_and_wakes_those_who_wait() {
    let (file, _, log) = open_logged(pool(4), 4);
    touch(&file, 0..4);
    let mut task = Task::pending(async {
        let mut written = file.write_async(0).await.unwrap();
        written.put_logged(&log);
        let _read = file.read_async(1).await.unwrap();
        let _downgraded = file.write_async(2).await.unwrap().downgrade();
        let _hold = file.write_async(3).await.unwrap().hold_back().unwrap();
        yield_now().await;
        blow_up()
    });
    let waiters = [
        Task::pending(read(&file, 0)),
        Task::pending(raise(&file, 0)),
        Task::pending(raise(&file, 0)),
    ];
    assert!(catch_unwind(AssertUnwindSafe(|| task.poll())).is_err());
    waiters.into_iter().for_each(|task| _ = fails(task.finish(), ErrorKind::Poisoned));
    let poisoned = file.pool().frames().filter(|frame| frame.is_poisoned);
    let mut poisoned = Vec::from_iter(poisoned.map(|frame| frame.page.number));
    poisoned.sort_unstable();
    assert_eq!(poisoned, [0, 3]);
}

#[test]
fn on_tokio_a_panic_poisons_and_an_abort_or_a_shutdown_does_not() {
    let (file, _) = open(pool(3), 3);
    touch(&file, 0..3);
    let runtime = tokio::runtime::Builder::new_multi_thread().worker_threads(2).build().unwrap();
    let [panicking, aborted, _shut_down] = [0, 1, 2].map(|number| {
        let file = file.clone();
        runtime.spawn(async move {
            let mut page = file.write_async(number).await.unwrap();
            page.put(2);
            yield_now().await;
            if number == 0 { blow_up() } else { std::future::pending::<()>().await }
        })
    });
    eventually(|| file.stats().hits == 3);
    aborted.abort();
    assert!(block_on(panicking).unwrap_err().is_panic());
    assert!(block_on(aborted).unwrap_err().is_cancelled());
    drop(runtime);
    fails(file.read(0), ErrorKind::Poisoned);
    assert_eq!([get(&file, 1), get(&file, 2)], [2, 2]);
}

/// A file whose unwritable pages have every frame.
fn filling(frames: usize) -> PoolFile {
    let (full, store) = open(no_wait_pool(frames), 64);
    store.calls.always(Op::Write, Verdict::FailAs(StoreErrorKind::Full));
    put(&full, 0..frames as u64, 2);
    full
}

#[test]
fn another_file_is_read_and_written_while_unwritable_pages_fill_the_pool() {
    for frames in [1, 8] {
        let full = filling(frames);
        let (file, store) = attach(full.pool(), 32);
        assert!((0..32).all(|page| block_on(raise(&file, page)).unwrap() == 2));
        let mut scan = file.scan_async(..);
        let pages = std::iter::from_fn(|| block_on(scan.next()));
        assert_eq!(pages.map(|page| page.unwrap().version()).sum::<u64>(), 64);
        fails(block_on(read(&full, 63)), FULL);
        block_on(file.checkpoint_async()).unwrap();
        assert_eq!(store.synced(31), Some(2));
    }
}

#[test]
fn tasks_of_more_files_that_fail_cannot_take_all_the_spare_frames() {
    let changes: [fn(&PoolFile, u64) -> Result<()>; 4] = [
        |file, page| block_on(raise(file, page)).map(drop),
        |file, page| block_on(file.pin(page)?.write_async()).map(|mut page| page.put(2)),
        |file, page| {
            file.pin(page)?.try_write().map(|it| it.into_iter().for_each(|mut it| it.put(2)))
        },
        |file, page| {
            let upgraded = block_on(file.read_async(page))?.try_upgrade();
            upgraded.into_iter().for_each(|mut page| page.put(2));
            Ok(())
        },
    ];
    for change in changes {
        let full = filling(8);
        let others = [(); 6].map(|()| attach(full.pool(), 8));
        for (file, store) in &others {
            store.calls.always(Op::Write, Verdict::FailAs(StoreErrorKind::Full));
            for page in 0..8 {
                let outcome = change(file, page).map_err(|error| error.kind());
                assert!(matches!(outcome, Ok(()) | Err(FULL)), "{outcome:?}");
                block_on(read(file, page)).unwrap();
            }
        }
        assert_eq!(others.iter().map(|(file, _)| file.occupancy().dirty).sum::<usize>(), 4);
    }
}
