//! Allocating, freeing, truncating and discarding.

use std::thread;

use bufpool::{BufferPool, ErrorKind, PageFile, PoolFile, RawFile, Result, StoreErrorKind};

use crate::support::*;

type Removal = fn(&PoolFile) -> Result<()>;

/// Each takes page 3 out of the pool.
const REMOVALS: [Removal; 5] = [
    |file| file.free(3),
    |file| file.redo_free(3, 0),
    |file| file.truncate(2),
    |file| file.discard(3),
    |file| file.discard_range(2..),
];

#[test]
fn a_freed_page_is_never_written_and_comes_back_zeroed() {
    let (file, store) = open(pool(4), 4);
    put(&file, 0..4, 2);
    file.free(1).unwrap();
    file.write(2).unwrap().free().unwrap();
    assert!(!file.is_allocated(1) && !file.is_resident(1));
    fails(file.read(1), NOT_ALLOCATED);
    fails(file.overwrite(2), NOT_ALLOCATED);
    fails(file.free(1), NOT_ALLOCATED);
    file.flush().unwrap();
    assert_eq!(store.calls.of(Op::Write), [[0, 3]]);

    let page = file.allocate().unwrap();
    assert_eq!((page.number(), page.version(), file.page_count()), (1, 0, 4));
    assert_eq!((file.stats().misses, file.stats().evictions), (4, 0));
}

#[test]
fn truncating_drops_dirty_pages_unwritten() {
    let (file, store) = open(pool(8), 8);
    put(&file, 0..8, 2);
    file.truncate(2).unwrap();
    file.truncate(5).unwrap();
    fails(file.read(2), OUT_OF_RANGE);
    file.checkpoint().unwrap();
    assert_eq!((file.page_count(), store.calls.of(Op::Write)), (2, vec![vec![0, 1]]));
    assert_eq!(file.allocate().unwrap().version(), 0);
}

#[test]
fn a_discarded_page_reads_as_the_store_has_it() {
    let (file, _) = open(pool(8), 8);
    put(&file, 0..8, 2);
    file.discard(0).unwrap();
    file.discard_range(2..=3).unwrap();
    file.write(5).unwrap().discard().unwrap();
    file.discard(u64::MAX).unwrap();
    assert_eq!(Vec::from_iter((0..8).map(|page| get(&file, page))), [1, 2, 1, 1, 2, 1, 2, 2]);
}

#[test]
fn removing_a_page_in_use_is_refused_and_changes_nothing() {
    for remove in REMOVALS {
        let (file, store) = open(pool(8), 8);
        put(&file, 0..8, 2);
        let pin = file.pin(3).unwrap();
        assert_eq!(fails(remove(&file), ErrorKind::InUse).page(), Some(3));
        fails(pin.write().unwrap().free(), ErrorKind::InUse);
        drop(pin);
        let guard = file.read(3).unwrap();
        fails(remove(&file), ErrorKind::WouldDeadlock);
        drop(guard);
        file.close().unwrap();
        assert!((0..8).all(|page| store.synced(page) == Some(2)));
    }
}

#[test]
fn removing_waits_for_guards_and_for_writes_under_way() {
    for remove in REMOVALS {
        let (file, store) = open(pool(8), 8);
        put(&file, [3], 2);
        let (guard, gate) = (file.read(3).unwrap(), store.calls.stall(Op::Write));
        thread::scope(|scope| {
            scope.spawn(|| file.flush().unwrap());
            gate.await_call();
            let remover = scope.spawn(|| remove(&file).unwrap());
            eventually(|| elsewhere(|| file.try_read(3).unwrap().is_none()));
            assert_eq!(guard.version(), 2);
            drop(guard);
            thread::sleep(A_MOMENT);
            assert!(!remover.is_finished());
            gate.open(Verdict::Pass);
        });
        assert!(!file.is_resident(3));
    }
}

#[test]
fn a_page_is_not_loaded_while_it_is_being_freed() {
    let (file, store) = open(pool(4), 4);
    let gate = store.calls.stall(Op::Free);
    thread::scope(|scope| {
        scope.spawn(|| file.free(3).unwrap());
        gate.await_call();
        scope.spawn(|| fails(file.read(3), NOT_ALLOCATED));
        scope.spawn(|| fails(file.overwrite(3), NOT_ALLOCATED));
        file.prefetch(2..4);
        thread::sleep(A_MOMENT);
        gate.open(Verdict::Pass);
    });
    assert_eq!(resident(&file, 0..4), [2]);
}

#[test]
fn a_removal_that_the_store_refuses_keeps_the_page_dirty() {
    for (op, verdict) in [(Op::Free, Verdict::Fail), (Op::Truncate, Verdict::Panic)] {
        let (file, store) = open(pool(4), 4);
        let mut page = file.write(3).unwrap();
        page.put(2);
        store.calls.always(op, verdict);
        let outcome = if op == Op::Free {
            page.free()
        } else {
            drop(page);
            file.truncate(0)
        };
        fails(outcome, IO);
        assert_no_frame_is_lost(&file);
        file.close().unwrap();
        assert_eq!(store.synced(3), Some(2));
    }
}

#[test]
fn an_allocation_that_gets_no_frame_gives_its_page_back() {
    let (file, _) = open(no_wait_pool(1), 1);
    let guard = file.read(0).unwrap();
    fails(file.allocate(), ErrorKind::Exhausted);
    assert!(!file.is_allocated(1));
    drop(guard);
    assert_eq!(file.allocate().unwrap().number(), 1);
}

#[test]
fn redoing_an_allocation_or_a_free_twice_is_harmless() {
    let directory = tempfile::tempdir().unwrap();
    let store = PageFile::create(directory.path().join("table")).unwrap();
    let file = BufferPool::builder().frames(4).build().unwrap().attach(store).unwrap();
    file.redo_allocate(5).unwrap();
    assert_eq!((file.page_count(), file.is_allocated(4), get(&file, 5)), (6, false, 0));
    put(&file, [5], 2);
    file.redo_allocate(5).unwrap();
    assert_eq!(get(&file, 5), 2);

    for page in [5, 5, 99] {
        file.redo_free(page, 7).unwrap();
        assert!(!file.is_allocated(page));
    }
    file.redo_allocate(5).unwrap();
    assert_eq!(get(&file, 5), 0);
}

#[test]
fn a_raw_file_grows_and_shrinks_but_has_no_free_list() {
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("raw");
    let pool = BufferPool::builder().frames(2).build().unwrap();
    let file = pool.attach(RawFile::create(&path).unwrap()).unwrap();
    (1..=5).for_each(|byte| file.allocate().unwrap().fill(byte));
    file.truncate(4).unwrap();
    fails(file.free(2), ErrorKind::Store(StoreErrorKind::Unsupported));
    file.close().unwrap();
    assert_eq!(std::fs::read(path).unwrap(), [[1; 4096], [2; 4096], [3; 4096], [4; 4096]].concat());
}
