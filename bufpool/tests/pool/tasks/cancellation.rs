//! A future may be dropped or forgotten at each of its awaits, and nothing is lost.

use std::cell::Cell;
use std::sync::Arc;

use bufpool::FileOptions;

use super::*;

/// Where and how a task is given up.
struct Cut {
    /// The steps after its first poll: the end of its obstacle, then wake-ups and polls in turn.
    steps: usize,
    forgets: bool,
    has_finished: Cell<bool>,
}

impl Cut {
    /// Takes `task` that far and gives it up. `obstacle` is dropped on the way, or else afterwards.
    fn apply<T>(&self, mut task: Task<'_, T>, obstacle: impl Sized) -> Option<T> {
        let mut obstacle = Some(obstacle);
        for step in 0..self.steps {
            match step {
                0 => drop(obstacle.take()),
                _ if step % 2 == 1 => task.await_wake(),
                _ => {
                    if let Some(output) = task.poll() {
                        self.has_finished.set(true);
                        return Some(output);
                    }
                }
            }
        }
        if self.forgets {
            std::mem::forget(task);
        }
        None
    }
}

/// Runs `scenario` with ever later cuts, until its task finishes before the cut.
fn at_every_await(scenario: impl Fn(&Cut)) {
    for forgets in [false, true] {
        let mut cuts = (0..100).map(|steps| Cut { steps, forgets, has_finished: false.into() });
        assert!(cuts.any(|cut| (scenario(&cut), cut.has_finished.get()).1));
    }
}

/// All frames are usable, the pages have these versions, and the file closes and lets its store go.
#[track_caller]
fn assert_intact(file: PoolFile, store: Arc<Store>, version: impl Fn(u64) -> u64) {
    assert_no_frame_is_lost(&file);
    let pages = 0..file.page_count();
    for page in pages.clone() {
        assert_eq!(block_on(read(&file, page)).unwrap(), version(page));
        drop(block_on(file.write_async(page)).unwrap());
    }
    file.close().unwrap();
    assert!(pages.into_iter().all(|page| store.synced(page) == Some(version(page))));
    assert!(file.pool().take_background_error().is_none());
    assert_eq!((file.pool().occupancy().resident, Arc::strong_count(&store)), (0, 1));
}

type Request = fn(&PoolFile, u64) -> Task<'_, ()>;

/// They change nothing, so the outcome is the same wherever they are cut.
const REQUESTS: [Request; 3] = [
    |file, page| Task::pending(async move { drop(file.read_async(page).await.unwrap()) }),
    |file, page| Task::pending(async move { drop(file.write_async(page).await.unwrap()) }),
    |file, page| Task::pending(async move { drop(file.pin_async(page).await.unwrap()) }),
];

fn for_every_request(scenario: impl Fn(&Cut, Request)) {
    REQUESTS.into_iter().for_each(|request| at_every_await(|cut| scenario(cut, request)));
}

#[test]
fn a_miss_whose_read_others_share() {
    for_every_request(|cut, request| {
        let (file, store) = open(pool(1), 2);
        let gate = store.calls.stall(Op::Read);
        let task = request(&file, 0);
        gate.await_call();
        let others = start_reads(&file, [0, 1]);
        cut.apply(task, gate);
        assert_all_find(others, 1);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_miss_whose_read_is_queued_behind_another() {
    at_every_await(|cut| {
        let (file, store) = open(pool(4), 4);
        let gate = store.calls.stall(Op::Read);
        let mut others = start_reads(&file, [0]);
        gate.await_call();
        let task = Task::pending(read(&file, 1));
        others.extend(start_reads(&file, [1]));
        cut.apply(task, gate);
        assert_all_find(others, 1);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_request_that_shares_the_read_of_another() {
    for_every_request(|cut, request| {
        let (file, store) = open(pool(1), 2);
        let gate = store.calls.stall(Op::Read);
        let mut others = start_reads(&file, [0]);
        let task = request(&file, 0);
        others.extend(start_reads(&file, [0]));
        cut.apply(task, gate);
        assert_all_find(others, 1);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_miss_whose_read_the_store_completes_or_declines() {
    /// Ends the read when it is dropped.
    struct InFlight(Arc<Remote>, bool);
    impl Drop for InFlight {
        fn drop(&mut self) {
            let read = self.0.take(1).remove(0);
            *self.0.reply.lock() = Reply::InsideTheCall;
            if self.1 {
                self.0.complete(read);
            }
        }
    }
    for completes in [false, true] {
        at_every_await(|cut| {
            let (file, remote) = Remote::attach(&pool(1).build().unwrap(), 2, Reply::Later);
            let store = remote.store.clone();
            cut.apply(Task::pending(read(&file, 0)), InFlight(remote, completes));
            assert_intact(file, store, |_| 1);
        });
    }
}

#[test]
fn a_miss_that_the_store_serves_at_once() {
    for reply in [Reply::FromCache, Reply::InsideTheCall] {
        at_every_await(|cut| {
            let (file, remote) = Remote::attach(&pool(1).build().unwrap(), 2, reply);
            let store = remote.store.clone();
            cut.apply(Task::pending(read(&file, 1)), remote);
            assert_intact(file, store, |_| 1);
        });
    }
}

#[test]
fn a_miss_that_flushes_the_log_and_writes_its_victim() {
    for op in [Op::FlushLog, Op::Write, Op::Read] {
        at_every_await(|cut| {
            let (file, store, log) = open_logged(pool(1), 3);
            let lsn = file.write(0).unwrap().put_logged(&log);
            let gate = if op == Op::FlushLog { &log.calls } else { &store.calls }.stall(op);
            let task = Task::pending(read(&file, 1));
            gate.await_call();
            let others = start_reads(&file, [2]);
            cut.apply(task, gate);
            assert_all_find(others, 1);
            assert_intact(file, store, |page| if page == 0 { lsn } else { 1 });
        });
    }
}

#[test]
fn a_wait_for_a_writer_with_others_queued_behind() {
    for request in &REQUESTS[..2] {
        at_every_await(|cut| {
            let (file, store) = open(pool(1), 2);
            let guard = file.write(0).unwrap();
            let mut task = request(&file, 0);
            let writer = starved_writer(&file, 0);
            task.assert_pending();
            let reader = Task::pending(read(&file, 0));
            cut.apply(task, guard);
            assert_eq!(writer.finish().unwrap(), 2);
            assert_eq!(reader.finish().unwrap(), 2);
            assert_intact(file, store, |page| 2 - page);
        });
    }
}

#[test]
fn a_writer_that_has_priority_over_threads_and_tasks() {
    for reads in [1, 40] {
        at_every_await(|cut| {
            let (file, store) = open(pool(1), 2);
            touch(&file, vec![0; reads]);
            let guard = at_once(file.read_async(0)).unwrap();
            let (task, behind) = (starved_writer(&file, 0), Task::pending(raise(&file, 0)));
            let raises = 1 + u64::from(cut.apply(task, guard).is_some());
            assert_eq!(get(&file, 0), raises);
            assert_eq!(behind.finish().unwrap(), raises + 1);
            assert_intact(file, store, |page| if page == 0 { raises + 1 } else { 1 });
        });
    }
}

#[test]
fn a_wait_through_a_pin() {
    at_every_await(|cut| {
        let (file, store) = open(pool(1), 2);
        let pin = file.pin(0).unwrap();
        let guard = pin.read().unwrap();
        cut.apply(Task::pending(pin.write_async()), guard);
        drop(pin);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_miss_in_a_full_pool() {
    for_every_request(|cut, request| {
        let (file, store) = open(pool(1), 3);
        let pin = file.pin(0).unwrap();
        let task = request(&file, 1);
        eventually(|| file.stats().frame_waits == 1);
        let others = start_reads(&file, [2]);
        cut.apply(task, pin);
        assert_all_find(others, 1);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn the_take_over_of_a_queued_prefetch() {
    at_every_await(|cut| {
        let (file, store) = open(pool(8).io_threads(1), 8);
        let stall = store.calls.stall_background(Op::Read);
        file.prefetch([0]);
        eventually(|| store.calls.count() == 1);
        file.prefetch([4, 5]);
        cut.apply(Task::pending(read(&file, 4)), stall);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_miss_that_reads_a_window_ahead() {
    at_every_await(|cut| {
        let (file, store) = open_with(pool(64), 128, FileOptions::new().read_ahead(true));
        let stall = store.calls.stall_background(Op::Read);
        let mut task = Task::pending(async {
            for page in 0..6 {
                read(&file, page).await.unwrap();
            }
        });
        task.assert_pending();
        cut.apply(task, stall);
        assert_intact(file, store, |_| 1);
    });
}

#[test]
fn a_scan_which_then_goes_on_and_loses_no_page() {
    for (frames, io_threads) in [(2, 0), (16, 1), (256, 0)] {
        at_every_await(|cut| {
            let (file, store) = open(pool(frames).io_threads(io_threads), 256);
            let (mut scan, mut seen) = (file.scan_async(..40), Vec::new());
            for turn in 0.. {
                let mut task = Task::new(scan.next());
                let first = task.poll();
                // The scan yields after 32 pages, which is an await too.
                let next = match first {
                    None if [0, 1, 32, 33].contains(&turn) => cut.apply(task, ()),
                    None => Some(task.finish()),
                    ready => ready,
                };
                match next {
                    Some(Some(page)) => seen.push(page.unwrap().number()),
                    Some(None) => break,
                    None => {}
                }
            }
            assert_eq!(seen, Vec::from_iter(0..40));
            drop(scan);
            assert_intact(file, store, |_| 1);
        });
    }
}

#[test]
fn a_checkpoint() {
    for op in [Op::Write, Op::Sync] {
        at_every_await(|cut| {
            let (file, store) = open(pool(2), 2);
            put(&file, 0..2, 2);
            let gate = store.calls.stall(op);
            let task = Task::pending(file.checkpoint_async());
            gate.await_call();
            drop(Task::pending(file.pool().checkpoint_async()));
            cut.apply(task, gate).transpose().unwrap();
            eventually(|| store.synced(1) == Some(2));
            assert_intact(file, store, |_| 2);
        });
    }
}

#[test]
fn a_cancelled_task_keeps_its_changes_and_poisons_nothing() {
    let (file, store) = open(pool(2), 2);
    drop(Task::pending(async {
        let mut page = file.write_async(0).await.unwrap();
        page.put(2);
    }));
    touch(&file, [1]);
    drop(Task::pending(async {
        let mut page = file.write_async(1).await.unwrap();
        let _hold = page.hold_back().unwrap();
        page.put(2);
        std::future::pending::<()>().await;
    }));
    assert_intact(file, store, |page| 1 + page);
}

#[test]
fn a_pool_is_dropped_while_the_misses_of_forgotten_tasks_are_queued() {
    let (file, store) = open(pool(2), 64);
    put(&file, 0..2, 2);
    start_reads(&file, 2..64).into_iter().for_each(std::mem::forget);
    drop(file);
    assert_eq!((store.synced(1), Arc::strong_count(&store)), (Some(2), 1));
}
