//! Closing, abandoning and dropping a file.

use std::sync::Arc;
use std::thread;

use bufpool::{ErrorKind, PoolFile, Result, Strategy};

use crate::support::*;

const ENDINGS: [fn(&PoolFile) -> Result<()>; 2] = [PoolFile::close, PoolFile::abandon];

#[test]
fn it_is_refused_while_guards_or_pins_exist() {
    for end in ENDINGS {
        let (file, _) = open(pool(4), 4);
        put(&file, 0..4, 2);
        touch(&file, [0; 100]);
        let refused = |page| assert_eq!(fails(end(&file), ErrorKind::InUse).page(), Some(page));
        file.read(0).map(|_guard| refused(0)).unwrap();
        file.read(1).map(|_guard| refused(1)).unwrap();
        file.write(2).map(|_guard| refused(2)).unwrap();
        file.pin(3).map(|_pin| refused(3)).unwrap();
        assert!((0..4).all(|page| get(&file, page) == 2));
        end(&file).unwrap();
    }
}

#[test]
fn afterwards_every_clone_answers_closed() {
    for end in ENDINGS {
        let (file, store, log) = open_logged(pool(4), 4);
        let clone = file.clone();
        let mut ring = clone.ring(Strategy::BulkRead);
        touch(&file, 0..4);
        end(&file).unwrap();
        assert_eq!(file.pool().occupancy().resident, 0);

        // Not even a new file with the same pages in the same frames can be reached.
        let (next, _) = attach(file.pool(), 4);
        touch(&next, 0..4);
        clone.prefetch(0..4);
        let outcomes = [
            clone.read(0).map(drop),
            clone.write(0).map(drop),
            clone.try_read(0).map(drop),
            clone.pin(0).map(drop),
            clone.read_many(&[0]).map(drop),
            clone.scan(..).next().unwrap().map(drop),
            ring.read(0).map(drop),
            clone.allocate().map(drop),
            clone.free(0),
            clone.truncate(0),
            clone.discard(0),
            clone.redo_point().map(drop),
            clone.flush(),
            clone.sync(),
            clone.checkpoint(),
            clone.close(),
            clone.abandon(),
        ];
        outcomes.into_iter().for_each(|outcome| _ = fails(outcome, ErrorKind::Closed));
        assert_eq!(clone.scan(..).count(), 1);
        file.pool().checkpoint().unwrap();
        drop((store, log));
    }
}

#[test]
fn the_store_and_the_log_are_dropped_although_handles_remain() {
    for end in ENDINGS {
        let (file, store, log) = open_logged(pool(4), 4);
        end(&file).unwrap();
        drop(Arc::into_inner(store).unwrap());
        assert_eq!(Arc::strong_count(&log), 1);
    }
}

#[test]
fn after_a_failed_write_it_can_be_tried_again() {
    let (file, store) = open(pool(4), 4);
    put(&file, [0], 2);
    store.calls.once_after(0, Verdict::Fail);
    fails(file.close(), IO);
    put(&file, [1], 2);
    file.close().unwrap();
    assert_eq!((store.synced(0), store.synced(1)), (Some(2), Some(2)));
}

#[test]
fn a_change_that_races_with_it_is_durable_or_refused() {
    for op in [Op::Write, Op::Sync] {
        let (file, store) = open(pool(4), 4);
        put(&file, [0], 2);
        let gate = store.calls.stall(op);
        let change = || file.write(0).map(|mut page| page.put(3));
        thread::scope(|scope| {
            scope.spawn(|| file.close().unwrap());
            gate.await_call();
            if op == Op::Write {
                change().unwrap();
            } else {
                scope.spawn(|| fails(change(), ErrorKind::Closed));
                scope.spawn(|| fails(file.read(1), ErrorKind::Closed));
                thread::sleep(A_MOMENT);
            }
            gate.open(Verdict::Pass);
        });
        assert_eq!(store.synced(0), Some(if op == Op::Write { 3 } else { 2 }));
    }
}

#[test]
fn abandoning_writes_nothing() {
    let (file, store) = open(pool(4), 4);
    put(&file, 0..4, 2);
    file.abandon().unwrap();
    drop(file);
    assert_eq!(store.calls.count(), store.calls.of(Op::Read).len());
}

#[test]
fn dropping_the_last_handle_closes_or_else_abandons() {
    for (verdict, expected) in [(Verdict::Pass, 2), (Verdict::Fail, 1), (Verdict::Panic, 1)] {
        let pool = pool(4).build().unwrap();
        let (file, store) = attach(&pool, 4);
        put(&file, [0], 2);
        store.calls.always(Op::Write, verdict);
        drop(file.clone());
        assert!(file.is_resident(0));
        // Also in a thread that is already unwinding.
        panic_holding(file);
        assert_eq!((store.synced(0), Arc::strong_count(&store)), (Some(expected), 1));
        assert_eq!(pool.take_background_error().is_some(), verdict != Verdict::Pass);
        assert_no_frame_is_lost(&attach(&pool, 4).0);
    }
}

#[test]
fn it_waits_for_reads_that_are_under_way_or_queued() {
    let endings: [fn(PoolFile); 3] =
        [|file| file.close().unwrap(), |file| file.abandon().unwrap(), drop];
    for end in endings {
        let (file, store) = open(pool(256).io_threads(1), 256);
        let gate = store.calls.stall(Op::Read);
        file.prefetch(0..256);
        gate.await_call();
        let ending = thread::spawn(move || end(file));
        thread::sleep(A_MOMENT);
        assert!(!ending.is_finished());
        gate.open(Verdict::Pass);
        ending.join().unwrap();
        assert_eq!(Arc::strong_count(&store), 1);
    }
}

#[test]
fn a_warm_up_leaves_no_page_of_a_file_that_is_dropped() {
    let directory = tempfile::tempdir().unwrap();
    let list = directory.path().join("hot");
    // Several batches, so that the load has more to do when its first read returns.
    let (file, _) = open(pool(2048), 2048);
    touch(&file, 0..2048);
    file.pool().save_hot_pages(&list).unwrap();
    for _ in 0..5 {
        let (file, store) = open(pool(2048), 2048);
        let (pool, gate) = (file.pool().clone(), store.calls.stall(Op::Read));
        let warmup = pool.load_hot_pages(&list);
        gate.await_call();
        thread::scope(|scope| {
            scope.spawn(|| drop(file));
            thread::sleep(A_MOMENT);
            gate.open(Verdict::Pass);
        });
        warmup.wait().unwrap();
        assert_eq!(pool.occupancy().resident, 0);
    }
}

#[test]
fn nothing_succeeds_once_an_abandon_has_begun_to_drop_the_changes() {
    let (file, store, log) = open_logged(pool(4), 4);
    file.write(0).unwrap().put_logged(&log);
    log.commit();
    thread::scope(|scope| {
        // The abandon gets as far as waiting for this call to release the log.
        let gate = log.calls.stall(Op::AskLog);
        let redo_point = scope.spawn(|| file.redo_point());
        gate.await_call();
        scope.spawn(|| file.abandon().unwrap());
        eventually(|| file.pool().occupancy().resident == 0);
        fails(file.flush(), ErrorKind::Closed);
        fails(file.checkpoint(), ErrorKind::Closed);
        drop(gate);
        fails(redo_point.join().unwrap(), ErrorKind::Closed);
    });
    assert_eq!(store.version(0), Some(1));
}

#[test]
fn a_writable_store_is_attached_once_at_a_time() {
    let ((file, store), other) = (open(pool(4), 4), pool(4).build().unwrap());
    for pool in [file.pool(), &other] {
        assert_says(&fails(pool.attach(store.clone()), ErrorKind::InUse), "attached already");
        let disguised: Box<dyn bufpool::PageStore> = Box::new(store.clone());
        fails(pool.attach(disguised), ErrorKind::InUse);
    }
    put(&file, [0], 2);
    file.close().unwrap();
    assert_eq!(get(&other.attach(store).unwrap(), 0), 2);
    let _without_a_size = [other.attach(Blank).unwrap(), other.attach(Blank).unwrap()];
}

#[test]
fn the_loss_of_a_dropped_file_is_not_hidden_behind_an_earlier_error() {
    let (file, store) = open(pool(2), 4);
    let (dropped, other) = attach(file.pool(), 4);
    put(&file, [0], 2);
    [&store, &other].iter().for_each(|store| store.calls.always(Op::Write, Verdict::Fail));
    touch(&file, 1..4);
    put(&dropped, [0], 2);
    let path = dropped.path().to_owned();
    drop(dropped);
    let errors = std::iter::from_fn(|| file.pool().take_background_error());
    assert!(errors.map(|error| error.path().unwrap().to_owned()).eq([&*path, file.path()]));
}

#[test]
fn the_pools_checkpoint_fails_if_a_file_is_given_up_meanwhile_but_not_if_one_is_merely_closed() {
    for (end, failing) in ENDINGS
        .into_iter()
        .flat_map(|end| [None, Some(Op::Write), Some(Op::Sync)].map(|op| (end, op)))
    {
        let (first, slow) = open(pool(4), 2);
        let (file, store) = attach(first.pool(), 2);
        put(&file, [0], 2);
        thread::scope(|scope| {
            let gate = slow.calls.stall(Op::Sync);
            let checkpoint = scope.spawn(|| first.pool().checkpoint());
            gate.await_call();
            if let Some(op) = failing {
                store.calls.always(op, Verdict::Fail);
                assert!(file.checkpoint().is_err());
            }
            assert!(end(&file).is_ok() || failing.is_some());
            drop(gate);
            assert_eq!(checkpoint.join().unwrap().is_ok(), failing.is_none());
        });
    }
}
