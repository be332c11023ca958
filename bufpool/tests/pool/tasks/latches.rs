//! Rule 9 for guards that move between threads and are held across an `await`.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread;
use std::time::Instant;

use bufpool::ErrorKind;

use super::*;

#[test]
fn tasks_on_one_thread_wait_for_each_other_and_see_no_deadlock() {
    let (file, _) = open(pool(1), 1);
    let mut writer = block_on(file.write_async(0)).unwrap();
    let pin = at_once(file.pin_async(0)).unwrap();
    let readers = start_reads(&file, [0, 0]);
    let through_pin = Task::pending(pin.read_async());
    writer.put(2);
    drop(writer);
    assert_all_find(readers, 2);
    let reader = through_pin.finish().unwrap();
    let writer = Task::pending(pin.write_async());
    drop(reader);
    assert_eq!((writer.finish().unwrap().version(), file.stats().page_waits), (2, 4));
}

#[test]
fn a_task_waits_for_a_blocking_guard_of_its_own_thread() {
    let (file, _) = open(pool(1), 1);
    make_hot(&file, 0);
    let reader = file.read(0).unwrap();
    let writer = Task::pending(raise(&file, 0));
    drop(reader);
    assert_eq!(writer.finish().unwrap(), 2);
    let writer = file.write(0).unwrap();
    let readers = start_reads(&file, [0]);
    drop(writer);
    assert_all_find(readers, 2);
}

type Take = fn(&PoolFile) -> Box<dyn Send + '_>;

/// Each way to a `Send` guard on page 0.
const ROUTES: [Take; 6] = [
    |file| Box::new(at_once(file.read_async(0)).unwrap()),
    |file| Box::new(at_once(file.write_async(0)).unwrap()),
    |file| Box::new(at_once(file.read_async(0)).unwrap().into_owned().unwrap()),
    |file| Box::new(at_once(file.write_async(0)).unwrap().downgrade()),
    |file| Box::new(file.pin(0).unwrap().into_read().unwrap()),
    |file| Box::new(file.pin(0).unwrap().into_write().unwrap()),
];

#[test]
fn a_thread_waits_for_a_guard_that_it_has_sent_away() {
    for (take, reads) in ROUTES.into_iter().flat_map(|take| [(take, 1), (take, 40)]) {
        let (file, _) = open(pool(1), 1);
        touch(&file, vec![0; reads]);
        let guard = take(&file);
        thread::scope(|scope| {
            scope.spawn(|| {
                eventually(|| file.stats().page_waits > 0);
                thread::sleep(A_MOMENT / 10);
                drop(guard);
            });
            put(&file, [0], 2);
        });
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_guard_outlives_its_thread_and_is_not_taken_for_one_of_the_next_thread() {
    for take in ROUTES {
        let (file, _) = open(pool(2), 2);
        let guard = elsewhere(|| {
            make_hot(&file, 0);
            take(&file)
        });
        assert!(file.try_write(0).unwrap().is_none());
        thread::scope(|scope| {
            let heir = scope.spawn(|| {
                make_hot(&file, 1);
                put(&file, [0], 2);
            });
            eventually(|| file.stats().page_waits > 0);
            thread::sleep(A_MOMENT / 10);
            assert!(!heir.is_finished());
            drop(guard);
        });
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn more_guards_than_a_thread_has_slots_all_keep_a_writer_out() {
    let (file, _) = open(pool(1), 1);
    make_hot(&file, 0);
    let guards = Vec::from_iter((0..100).map(|_| at_once(file.read_async(0)).unwrap()));
    let mut writer = Task::new(raise(&file, 0));
    for guard in guards.into_iter().rev() {
        writer.assert_pending();
        elsewhere(|| drop(guard));
    }
    assert_eq!(writer.finish().unwrap(), 2);
}

#[test]
fn a_thread_still_learns_of_a_conflict_with_its_own_blocking_guard() {
    let (file, _) = open(pool(1), 1);
    make_hot(&file, 0);
    elsewhere(|| drop(at_once(file.read_async(0))));
    drop(at_once(file.read_async(0)));
    let _reader = file.read(0).unwrap();
    fails(file.pin(0).unwrap().into_write(), ErrorKind::WouldDeadlock);
}

#[test]
fn the_holder_of_a_guard_reads_its_page_again_while_a_writer_waits() {
    for (take, reads) in [0, 2, 4].into_iter().flat_map(|it| [(ROUTES[it], 1), (ROUTES[it], 40)]) {
        let (file, _) = open(pool(1), 1);
        touch(&file, vec![0; reads]);
        let guard = take(&file);
        thread::scope(|scope| {
            scope.spawn(|| block_on(raise(&file, 0)).unwrap());
            scope.spawn(|| drop(file.write(0).unwrap()));
            eventually(|| file.stats().page_waits == 2);
            elsewhere(|| {
                for _ in 0..3 {
                    thread::sleep(A_MOMENT / 30);
                    assert_eq!((block_on(read(&file, 0)).unwrap(), get(&file, 0)), (1, 1));
                }
                drop(guard);
            });
        });
        assert_eq!(get(&file, 0), 2);
    }
}

#[test]
fn tasks_couple_latches_down_a_chain_and_never_overtake_each_other() {
    for executor in Executor::ALL {
        let (file, _) = open(pool(8), 8);
        executor.run(40, &file, |file, _| async move {
            let mut parent = file.write_async(0).await.unwrap();
            let version = parent.version();
            for page in 1..8 {
                yield_now().await;
                let child = file.write_async(page).await.unwrap();
                assert_eq!(child.version(), version);
                std::mem::replace(&mut parent, child).put(version + 1);
            }
            parent.put(version + 1);
        });
        assert!((0..8).all(|page| get(&file, page) == 41), "{executor:?}");
    }
}

#[test]
fn reader_tasks_whose_guards_always_overlap_starve_no_writer() {
    for (executor, is_task) in Executor::ALL.into_iter().flat_map(|it| [(it, false), (it, true)]) {
        let (file, _) = open(pool(1), 1);
        thread::scope(|scope| {
            scope.spawn(|| {
                eventually(|| file.stats().hits > 100);
                if is_task { _ = block_on(raise(&file, 0)) } else { put(&file, [0], 2) }
            });
            executor.run(8, &file, |file, _| async move {
                while let page = file.read_async(0).await.unwrap()
                    && page.version() == 1
                {
                    yield_now().await;
                }
            });
        });
        assert_eq!(get(&file, 0), 2);
    }
}

#[test]
fn threads_that_never_pause_starve_no_task_of_a_latch_or_a_frame() {
    for executor in Executor::ALL {
        let ((file, _), is_done) = (open(pool(1), 2), Arc::new(AtomicBool::new(false)));
        thread::scope(|scope| {
            for _ in 0..2 {
                scope.spawn(|| {
                    while !is_done.load(Relaxed) {
                        drop(file.write(0).unwrap());
                    }
                });
            }
            executor.run(4, &file, |file, index| async move {
                for _ in 0..5 {
                    raise(&file, index % 2).await.unwrap();
                    read(&file, 0).await.unwrap();
                }
            });
            is_done.store(true, Relaxed);
        });
        assert_eq!([get(&file, 0), get(&file, 1)], [11, 11]);
    }
}

#[test]
fn a_caller_that_may_hold_a_guard_passes_a_waiting_writer_only_now_and_then() {
    let (file, _) = open(pool(1), 1);
    let guard = file.pin(0).unwrap().into_read().unwrap();
    let writer = Task::pending(raise(&file, 0));
    for passes in [true, false] {
        let deadline = Instant::now() + FOR_EVER;
        while file.try_read(0).unwrap().is_some() != passes {
            assert!(Instant::now() < deadline);
        }
    }
    drop(guard);
    assert_eq!(writer.finish().unwrap(), 2);
}
