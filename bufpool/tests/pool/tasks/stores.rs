//! How a task's read reaches each kind of store, and what a stalled one may keep (rule 13).

use std::collections::HashSet;
use std::sync::Arc;
use std::thread;

use bufpool::{Device, FileOptions, PageFile, PageStore, RawFile, StoreError, StoreErrorKind};
use parking_lot::Mutex;

use super::*;

#[test]
fn many_reads_are_in_flight_at_once_and_end_in_any_order_and_any_way() {
    let (file, remote) = Remote::attach(&pool(256).build().unwrap(), 256, Reply::Later);
    let mut tasks = Vec::from_iter(start_reads(&file, 0..128).into_iter().map(Some));
    let mut reads = remote.take(128);
    assert_eq!(remote.store.calls.count(), 0);
    fastrand::Rng::with_seed(1).shuffle(&mut reads);
    for read in reads {
        let page = read.number();
        let mut task = tasks[page as usize].take().unwrap();
        task.assert_pending();
        match page % 4 {
            0 => read.complete(Err(StoreError::new(StoreErrorKind::Io, "injected"))),
            1 => drop(read),
            2 => elsewhere(|| remote.complete(read)),
            _ => remote.complete(read),
        }
        let outcome = task.finish().map_err(|error| (error.kind(), error.page()));
        assert_eq!(outcome, if page % 4 == 0 { Err((IO, Some(page))) } else { Ok(1) });
    }
    let stats = file.stats();
    assert_eq!((stats.hits, stats.misses, stats.pages_read), (0, 128, 128));
    assert_eq!(file.occupancy().resident, 96);
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_page_arrives_with_its_lsn_however_the_store_replies() {
    for reply in [Reply::InsideTheCall, Reply::FromCache, Reply::Decline, Reply::Panic] {
        let log = Log::new();
        let remote = Remote::new(Store::new(2, Some(log.clone())), reply);
        let options = FileOptions::new().log(log.clone());
        let file = pool(1).build().unwrap().attach_with(remote, options).unwrap();
        let lsns = [0, 1].map(|page| block_on(file.write_async(page)).unwrap().put_logged(&log));
        for (page, lsn) in (0..).zip(lsns) {
            let page = block_on(file.read_async(page)).unwrap();
            assert_eq!((page.version(), page.lsn()), (lsn, lsn), "{reply:?}");
        }
        assert_eq!(file.stats().pages_read, 4, "{reply:?}");
    }
}

#[test]
fn a_thread_shares_the_read_that_a_task_has_started() {
    let (file, remote) = Remote::attach(&pool(1).build().unwrap(), 1, Reply::Later);
    let tasks = start_reads(&file, [0]);
    thread::scope(|scope| {
        scope.spawn(|| assert_eq!(get(&file, 0), 1));
        eventually(|| file.stats().page_waits == 1);
        remote.resume();
    });
    assert_all_find(tasks, 1);
    assert_eq!(remote.store.calls.count(), 1);
}

#[test]
fn a_blocking_store_is_read_on_as_many_threads_as_the_pool_allows_and_no_more() {
    for io_threads in [0, 3] {
        let (file, store) = open(pool(256).io_threads(io_threads), 128);
        let (threads, door) = (Arc::new(Mutex::new(HashSet::new())), Arc::new(Mutex::new(())));
        let (seen, passage, shut) = (threads.clone(), door.clone(), door.lock());
        store.calls.intercept(move |_, _| {
            seen.lock().insert(thread::current().id());
            drop(passage.lock());
            Verdict::Pass
        });
        let tasks = start_reads(&file, 0..128);
        eventually(|| threads.lock().len() >= io_threads.max(1));
        drop(shut);
        assert_all_find(tasks, 1);
        assert_eq!(threads.lock().len(), io_threads.max(1));
    }
}

#[test]
fn a_stalled_file_leaves_threads_and_frames_to_the_tasks_of_another() {
    for (frames, reply) in
        [2, 16, 64].into_iter().flat_map(|it| [(it, Reply::Later), (it, Reply::Decline)])
    {
        let pool = pool(frames).io_threads(2).build().unwrap();
        let (stalled, remote) = Remote::attach(&pool, 100, reply);
        let stall = remote.store.calls.stall_background(Op::Read);
        let (file, store) = attach(&pool, 100);
        let tasks = start_reads(&stalled, 0..frames as u64 + 4);
        let outcome = block_on(async {
            for page in 0..100 {
                raise(&file, page).await?;
            }
            file.checkpoint_async().await
        });
        drop(stall);
        remote.resume();
        outcome.unwrap();
        assert_eq!(store.synced(99), Some(2));
        tasks.into_iter().for_each(|task| assert_eq!(task.finish().unwrap(), 1));
    }
}

#[test]
fn a_file_whose_writes_stall_holds_up_one_miss_for_each_of_its_dirty_pages() {
    let pool = pool(32).build().unwrap();
    let ((stalled, store), (file, _)) = (attach(&pool, 3), attach(&pool, 100));
    put(&stalled, 0..3, 2);
    put(&file, 0..29, 2);
    let stall = store.calls.stall_background(Op::Write);
    let held_up = start_reads(&file, 29..32);
    (32..100).for_each(|page| assert_eq!(block_on(raise(&file, page)).unwrap(), 2));
    drop(stall);
    assert_all_find(held_up, 1);
}

#[test]
fn a_task_that_read_ahead_keeps_supplied_still_yields() {
    let (file, _) = open_with(pool(1024).io_threads(1), 768, FileOptions::new().read_ahead(true));
    touch(&file, 0..256);
    let mut yields = 0;
    for page in 256..768 {
        eventually(|| file.is_resident(page));
        let mut task = Task::new(read(&file, page));
        if task.poll().is_none() {
            yields += 1;
            task.finish().unwrap();
        }
    }
    assert!((2..64).contains(&yields), "{yields}");
}

#[test]
fn the_thread_that_reads_a_window_for_a_task_waits_for_no_write() {
    let pool = pool(128).build().unwrap();
    let (dirty, dirty_store) = attach(&pool, 128);
    let file = pool.attach_with(Store::new(64, None), FileOptions::new().read_ahead(true)).unwrap();
    // The oldest pages are clean, and enough for the misses but not for their window.
    touch(&dirty, 0..4);
    put(&dirty, 4..128, 2);
    (0..4).for_each(|page| assert_eq!(block_on(read(&file, page)).unwrap(), 1));
    assert_eq!((file.stats().read_ahead_used, dirty_store.calls.of(Op::Write).len()), (1, 0));
}

#[test]
fn the_only_file_of_a_pool_may_load_into_every_frame() {
    let (file, remote) = Remote::attach(&pool(4).build().unwrap(), 4, Reply::Later);
    let tasks = start_reads(&file, 0..4);
    remote.take(4).into_iter().for_each(|read| remote.complete(read));
    assert_all_find(tasks, 1);
}

#[test]
fn tasks_of_a_thousand_files_share_the_pool() {
    let pool = pool(16).io_threads(2).build().unwrap();
    let files = Arc::new(Vec::from_iter((0..1000).map(|_| attach(&pool, 1))));
    Executor::TokioMultiThread.run(1000, &files, |files, index| async move {
        let file = &files[index as usize].0;
        raise(file, 0).await.and(file.checkpoint_async().await).unwrap();
    });
    assert!(files.iter().all(|(_, store)| store.synced(0) == Some(2)));
}

fn exercise(store: impl PageStore, executor: Executor) {
    let file = pool(64).page_size(4096).io_threads(2).build().unwrap().attach(store).unwrap();
    (0..256).for_each(|_| file.allocate().unwrap().put(1));
    file.checkpoint().and_then(|()| file.discard_range(..)).unwrap();
    executor.run(512, &file, |file, index| async move {
        raise(&file, index * 7 % 256).await.unwrap();
    });
    executor.run(2, &file, |file, _| async move {
        file.checkpoint_async().await.unwrap();
        let (mut scan, mut sum) = (file.scan_async(..), 0);
        while let Some(page) = scan.next().await {
            sum += page.unwrap().version();
        }
        assert_eq!(sum, 3 * 256);
    });
    // Nothing may write to the frames once the pool has gone.
    file.discard_range(..).unwrap();
    start_reads(&file, (0..256).step_by(5)).into_iter().for_each(std::mem::forget);
}

#[test]
fn real_files_serve_tasks_on_every_device_with_and_without_direct_io() {
    let setups = [(Device::Auto, true), (Device::Auto, false), (Device::Positional, true)];
    for ((device, direct), executor) in setups.into_iter().zip(Executor::ALL) {
        let directory = tempfile::tempdir().unwrap();
        let path = |name| directory.path().join(name);
        // Some file systems have no direct I/O.
        match PageFile::options().device(device).direct(direct).create(path("pages")) {
            Err(_) if direct => continue,
            store => exercise(store.unwrap(), executor),
        }
        assert!(PageFile::verify(path("pages")).unwrap().is_sound());
        exercise(
            RawFile::options().device(device).direct(direct).create(path("raw")).unwrap(),
            executor,
        );
    }
}
