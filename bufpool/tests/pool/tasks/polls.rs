//! No poll blocks. Each test polls while a mock is stalled, and only then lets the mock go on.

use std::thread;

use bufpool::FileOptions;

use super::*;

fn pools(frames: usize) -> [bufpool::PoolBuilder; 2] {
    [pool(frames), pool(frames).io_threads(2)]
}

#[test]
fn not_on_a_read_which_all_that_want_the_page_share() {
    for builder in pools(2) {
        let (file, store) = open(builder, 2);
        let gate = store.calls.stall(Op::Read);
        let mut readers = start_reads(&file, [0]);
        gate.await_call();
        readers.extend(start_reads(&file, [0, 0]));
        let pin = Task::pending(file.pin_async(0));
        readers.iter_mut().for_each(Task::assert_pending);
        drop(gate);
        assert_all_find(readers, 1);
        assert_eq!(pin.finish().unwrap().number(), 0);
        assert_eq!((store.calls.of(Op::Read).len(), file.stats().misses), (1, 1));
    }
}

#[test]
fn not_on_a_dirty_victim_or_its_log_flush() {
    for builder in pools(1) {
        let (file, store, log) = open_logged(builder, 2);
        let lsn = block_on(file.write_async(0)).unwrap().put_logged(&log);
        let (flush, write) = (log.calls.stall(Op::FlushLog), store.calls.stall(Op::Write));
        let mut task = Task::pending(raise(&file, 1));
        for gate in [flush, write] {
            gate.await_call();
            task.assert_pending();
            assert_eq!((at_once(read(&file, 0)).unwrap(), store.version(0)), (lsn, Some(1)));
        }
        assert_eq!((task.finish().unwrap(), store.version(0)), (2, Some(lsn)));
    }
}

#[test]
fn not_on_a_fence() {
    for builder in pools(2) {
        let (file, store) = open(builder, 2);
        let gate = store.calls.stall(Op::Truncate);
        touch(&file, [0]);
        thread::scope(|scope| {
            scope.spawn(|| fails(file.truncate(0), IO));
            gate.await_call();
            let tasks = start_reads(&file, [0, 1]);
            gate.open(Verdict::Fail);
            assert_all_find(tasks, 1);
        });
    }
}

#[test]
fn not_on_a_full_pool() {
    for builder in pools(1) {
        let (file, _) = open(builder, 2);
        let guard = block_on(file.read_async(0)).unwrap();
        let mut task = Task::pending(read(&file, 1));
        eventually(|| file.stats().frame_waits == 1);
        task.assert_pending();
        drop(guard);
        assert_eq!(task.finish().unwrap(), 1);
    }
}

#[test]
fn not_on_the_write_or_the_sync_of_a_checkpoint() {
    for (builder, op) in pools(2).into_iter().zip([Op::Write, Op::Sync]) {
        let (file, store) = open(builder, 2);
        put(&file, [0], 2);
        let gate = store.calls.stall(op);
        let first = Task::pending(file.checkpoint_async());
        gate.await_call();
        assert_eq!(block_on(raise(&file, 1)).unwrap(), 2);
        let second = Task::pending(file.pool().checkpoint_async());
        drop(gate);
        first.finish().and(second.finish()).unwrap();
        assert_eq!([store.synced(0), store.synced(1)], [Some(2); 2]);
    }
}

/// Fails any read or write that a poll makes itself.
fn forbid_io_in_polls(store: &Store) {
    let poller = thread::current().id();
    store.calls.intercept(move |_, _| match thread::current().id() == poller {
        true => Verdict::Fail,
        false => Verdict::Pass,
    });
}

#[test]
fn not_in_a_scan_or_in_automatic_read_ahead_even_among_dirty_pages() {
    for builder in pools(64) {
        let (file, store) = open_with(builder, 400, FileOptions::new().read_ahead(true));
        forbid_io_in_polls(&store);
        block_on(async {
            for page in 0..400 {
                assert_eq!(raise(&file, page).await.unwrap(), 2);
            }
            for pages in [0..400, 100..110] {
                let mut scan = file.scan_async(pages.clone());
                for number in pages {
                    let page = scan.next().await.unwrap().unwrap();
                    assert_eq!((page.number(), page.version()), (number, 2));
                }
                assert!(scan.next().await.is_none());
            }
        });
        let stats = file.stats();
        assert!(stats.read_ahead_used > 100 && stats.failed_writes == 0, "{stats:?}");
        store.calls.heal();
    }
}

#[test]
fn not_on_a_queued_prefetch_which_the_task_takes_over() {
    let (file, store) = open(pool(16).io_threads(1), 16);
    let gate = store.calls.stall(Op::Read);
    file.prefetch([0]);
    gate.await_call();
    file.prefetch([5]);
    forbid_io_in_polls(&store);
    let behind_the_read = start_reads(&file, [0]);
    assert_eq!(block_on(read(&file, 5)).unwrap(), 1);
    drop(gate);
    assert_all_find(behind_the_read, 1);
    assert_eq!(store.calls.of(Op::Read), [[0], [5]]);
    assert_eq!((file.stats().read_ahead_used, file.stats().misses), (2, 0));
    store.calls.heal();
}

#[test]
fn a_scan_of_resident_pages_lets_other_tasks_run() {
    let (file, _) = open(pool(1024), 200);
    touch(&file, 0..200);
    let task = Task::pending(async {
        let (mut scan, mut pages) = (file.scan_async(..), 0);
        while let Some(page) = scan.next().await {
            pages += page.unwrap().version();
        }
        pages
    });
    assert_eq!(task.finish(), 200);
}
