//! A waker is the user's code. It may panic, and it may drop its task with all that the task owns.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::task::Wake;

use bufpool::FileOptions;
use parking_lot::Mutex;

use super::*;

#[derive(Default)]
struct Panicking(AtomicBool);

impl Wake for Panicking {
    fn wake(self: Arc<Self>) {
        self.0.store(true, SeqCst);
        blow_up();
    }
}

#[test]
fn one_that_panics_harms_neither_the_waking_thread_nor_other_tasks() {
    let (file, store) = open(pool(2), 2);
    let (mut guard, gate) = (file.write(0).unwrap(), store.calls.stall(Op::Read));
    let mut tasks = start_reads(&file, [0, 1]);
    let wakers = [(); 2].map(|()| Arc::new(Panicking::default()));
    for (task, waker) in tasks.iter_mut().zip(&wakers) {
        assert!(task.poll_with(&waker.clone().into()).is_none());
    }
    let others = start_reads(&file, [0, 1]);
    guard.put(1);
    drop((guard, gate));
    assert_all_find(others, 1);
    eventually(|| wakers.iter().all(|waker| waker.0.load(SeqCst)));
    assert!(tasks.iter_mut().all(|task| task.poll().is_some_and(|version| version.is_ok())));
    assert_no_frame_is_lost(&file);
}

/// As the waker of an executor that has shut down.
struct Dropping(Mutex<Option<Task<'static, ()>>>);

impl Wake for Dropping {
    fn wake(self: Arc<Self>) {
        let task = self.0.lock().take();
        drop(task);
    }
}

/// Polls `future` once, and leaves it to be dropped by its first wake-up.
fn orphan(future: impl Future<Output = ()> + Send + 'static) {
    let waker = Arc::new(Dropping(Mutex::new(None)));
    let mut slot = waker.0.lock();
    assert!(slot.insert(Task::new(future)).poll_with(&waker.clone().into()).is_none());
}

#[track_caller]
fn assert_closes_with(store: &Arc<Store>, version: u64) {
    eventually(|| Arc::strong_count(store) == 1);
    assert_eq!(store.synced(0), Some(version));
}

#[test]
fn one_drops_the_last_handles_on_an_io_thread() {
    for (op, writes_through) in
        [Op::Read, Op::Sync].into_iter().flat_map(|op| [(op, false), (op, true)])
    {
        let builder = pool(2).io_threads(1).background_writer(true);
        let (file, store) = open_with(builder, 2, FileOptions::new().write_through(writes_through));
        let mut page = file.pin(0).unwrap().into_write().unwrap();
        page.put(2);
        let gate = store.calls.stall(op);
        orphan(async move {
            if op == Op::Read {
                let _hold = page.hold_back().unwrap();
                _ = read(&file, 1).await;
            } else {
                let _reader = page.downgrade();
                _ = file.checkpoint_async().await;
            }
        });
        drop(gate);
        assert_closes_with(&store, 2);
    }
}

#[test]
fn one_drops_them_inside_the_completion_of_a_read() {
    let (file, remote) = Remote::attach(&pool(2).build().unwrap(), 2, Reply::Later);
    put(&file, [0], 2);
    orphan(async move { _ = read(&file, 1).await });
    remote.resume();
    let store = remote.store.clone();
    drop(remote);
    assert_closes_with(&store, 2);
}

#[test]
fn one_drops_them_on_the_thread_that_keeps_time() {
    let (file, store) = open(pool(1), 1);
    put(&file, [0], 2);
    let guard = file.write(0).unwrap();
    std::mem::forget(starved_writer(&file, 0));
    let own = file.clone();
    orphan(async move { _ = raise(&own, 0).await });
    drop(guard);
    drop(file);
    assert_closes_with(&store, 2);
}

#[test]
fn each_drops_a_guard_for_which_the_next_task_waits() {
    let (file, store) = open(pool(32), 32);
    let first = file.write(0).unwrap();
    for page in 1..32 {
        let (own, guard) = (file.clone(), file.pin(page).unwrap().into_write().unwrap());
        orphan(async move { _ = (read(&own, page - 1).await, guard) });
    }
    drop(first);
    eventually(|| file.pool().occupancy().pinned == 0);
    drop(file);
    assert_closes_with(&store, 1);
}
