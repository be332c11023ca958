//! Rule 8 when there are far more tasks than frames or threads.

use std::thread;
use std::time::Duration;

use bufpool::ErrorKind;

use super::*;

#[test]
fn a_thousand_writers_of_one_page_all_get_their_turn() {
    for executor in Executor::ALL {
        let (file, store) = open(pool(1), 1);
        executor.run(1000, &file, |file, _| async move {
            let mut page = file.write_async(0).await.unwrap();
            let version = page.version();
            yield_now().await;
            page.put(version + 1);
        });
        assert_eq!((get(&file, 0), store.calls.of(Op::Read).len()), (1001, 1), "{executor:?}");
    }
}

#[test]
fn two_thousand_tasks_share_a_few_frames() {
    let sizes = [(1, 0), (2, 4), (3, 1), (8, 4), (1, 4), (8, 0)];
    for ((frames, io_threads), executor) in sizes.into_iter().zip(Executor::ALL.into_iter().cycle())
    {
        let (file, store) = open(pool(frames).io_threads(io_threads), 500);
        executor.run(2000, &file, |file, index| async move {
            match index / 500 {
                0 => _ = read(&file, index).await.unwrap(),
                1 => _ = raise(&file, index % 500).await.unwrap(),
                _ => {
                    let pin = file.pin_async(index % 500).await.unwrap();
                    let mut page = pin.write_async().await.unwrap();
                    yield_now().await;
                    page.put(page.version() + 1);
                }
            }
        });
        block_on(file.checkpoint_async()).unwrap();
        assert!((0..500).all(|page| store.synced(page) == Some(4)), "{frames} {executor:?}");
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn tasks_and_threads_share_a_pool_that_is_resized_under_every_policy() {
    for (policy, executor) in every_policy().zip(Executor::ALL.into_iter().cycle()) {
        let builder = pool(4).max_frames(8).policy(policy).io_threads(2).background_writer(true);
        let (file, store, log) = open_logged(builder, 16);
        thread::scope(|scope| {
            scope
                .spawn(|| (0..64).for_each(|it| _ = file.write(it % 16).unwrap().put_logged(&log)));
            scope.spawn(|| [8, 1, 5, 2].map(|frames| file.pool().resize(frames).unwrap()));
            executor.run(16, &(file.clone(), log.clone()), |(file, log), index| async move {
                for page in (index..index + 4).map(|page| page % 16) {
                    let lsn = file.write_async(page).await.unwrap().put_logged(&log);
                    assert!(read(&file, page).await.unwrap() >= lsn);
                }
            });
        });
        block_on(file.pool().checkpoint_async()).unwrap();
        assert!((0..16).all(|page| store.synced(page) == Some(get(&file, page))));
        assert!(file.pool().take_background_error().is_none());
    }
}

/// One after another, their timeouts would take far longer than for ever.
#[test]
fn tasks_that_queue_for_a_full_pool_time_out_together() {
    for io_threads in [0, 24] {
        let builder = pool(1).wait_timeout(Duration::from_millis(100)).io_threads(io_threads);
        let file = builder.build().unwrap().attach(Blank).unwrap();
        let pin = file.pin(0).unwrap();
        let tasks = Vec::from_iter((1..4000).map(|page| Task::pending(file.pin_async(page))));
        for (task, page) in tasks.into_iter().rev().zip((1..4000).rev()) {
            let error = fails(task.finish(), ErrorKind::Exhausted);
            assert_says(&error, "of 1 frames, 1 are pinned");
            assert_eq!(error.page(), Some(page));
        }
        drop(pin);
        assert_eq!(block_on(file.pin_async(1)).unwrap().number(), 1);
    }
}

#[test]
fn a_page_that_waits_for_its_task_does_not_exhaust_the_pool() {
    let (file, _) = open(no_wait_pool(1), 2);
    let slow = Task::pending(read(&file, 0));
    slow.await_wake();
    assert_eq!((get(&file, 1), slow.finish().unwrap()), (1, 1));
}

#[test]
fn a_pool_that_grows_gives_its_new_frames_to_the_tasks_that_wait() {
    let (file, _) = open(pool(1).max_frames(4), 4);
    let _pin = file.pin(0).unwrap();
    let tasks = start_reads(&file, 1..4);
    eventually(|| file.stats().frame_waits > 0);
    file.pool().resize(4).unwrap();
    assert_all_find(tasks, 1);
}

#[test]
fn misses_in_a_full_pool_get_their_frames_in_order() {
    let (file, store) = open(pool(1).io_threads(4), 20);
    let guard = file.read(0).unwrap();
    let tasks = start_reads(&file, 1..20);
    drop(guard);
    // A task that is slow to come may lose its page and queue again, behind all the others.
    assert_all_find(tasks, 1);
    assert!(store.calls.of(Op::Read).concat().into_iter().take(20).eq(0..20));
}

#[test]
fn the_victims_of_queued_misses_are_written_in_one_batch() {
    let (file, store) = open(pool(8).eviction_batch(1), 16);
    put(&file, 0..8, 2);
    let gate = store.calls.stall(Op::Write);
    let first = start_reads(&file, [8]);
    gate.await_call();
    let others = start_reads(&file, 9..16);
    drop(gate);
    assert_all_find(first.into_iter().chain(others).collect(), 1);
    assert_eq!(store.calls.of(Op::Write), [vec![0], Vec::from_iter(1..8)]);
}
