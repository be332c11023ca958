//! No-steal: what is not committed never reaches the store.

use std::thread;

use bufpool::{ErrorKind, FileOptions, PoolFile, Transaction};

use crate::support::*;

fn begin(file: &PoolFile, pages: impl IntoIterator<Item = u64>, version: u64) -> Transaction {
    let transaction = Transaction::new();
    pages.into_iter().for_each(|page| transaction.write(file, page).unwrap().put(version));
    transaction
}

#[test]
fn its_pages_are_written_after_the_commit_and_by_no_route_before() {
    for write_through in [false, true] {
        let (store, options) =
            (Store::new(8, None), FileOptions::new().write_through(write_through));
        let file = pool(3).build().unwrap().attach_with(store.clone(), options).unwrap();
        let transaction = begin(&file, [0, 1, 0], 2);
        put(&file, 2..8, 2);
        fails(file.checkpoint(), ErrorKind::HeldBack);
        assert_eq!([0, 1, 7].map(|page| store.synced(page)), [1, 1, 2].map(Some));
        transaction.commit();
        assert_eq!(store.version(1), Some(if write_through { 2 } else { 1 }));
        file.close().unwrap();
        assert_eq!([0, 1].map(|page| store.synced(page)), [Some(2); 2]);
    }
}

#[test]
fn however_else_it_ends_each_page_is_as_before_and_no_io_is_needed() {
    let endings: [fn(Transaction, &PoolFile); 4] = [
        |transaction, _| transaction.roll_back(),
        |transaction, _| elsewhere(|| drop(transaction)),
        |transaction, _| panic_holding(transaction),
        |transaction, file| {
            panic_holding(transaction.write(file, 0).unwrap());
            drop(transaction);
        },
    ];
    for end in endings {
        let (file, store, log) = open_logged(pool(4), 4);
        let committed = file.write(0).unwrap().put_logged(&log);
        let (transaction, _cursor) = (Transaction::new(), file.pin(1).unwrap());
        [0, 1, 1]
            .iter()
            .for_each(|&page| _ = transaction.write(&file, page).unwrap().put_logged(&log));
        let calls = store.calls.count();
        end(transaction, &file);

        assert_eq!(store.calls.count(), calls);
        assert_eq!([0, 1].map(|page| file.read(page).unwrap().lsn()), [committed, 1]);
        log.commit();
        assert!(file.redo_point().unwrap() <= committed);
        file.checkpoint().unwrap();
        assert_eq!([0, 1].map(|page| store.synced(page)), [Some(committed), Some(1)]);
    }
}

#[test]
fn it_spans_files_and_pools_and_leaves_clean_what_it_did_not_change() {
    let [(one, first), (other, _)] = [(); 2].map(|()| open(pool(4), 4));
    let transaction = begin(&other, [0], 2);
    assert_eq!(transaction.write(&one, 0).unwrap().version(), 1);
    drop(transaction);
    one.close().unwrap();
    assert_eq!((get(&other, 0), first.calls.of(Op::Write).len()), (1, 0));
}

#[test]
fn a_page_belongs_to_one_at_a_time() {
    let (file, _) = open(pool(4), 4);
    let (first, second) = (begin(&file, [0], 2), Transaction::new());
    assert_eq!(fails(second.write(&file, 0), ErrorKind::InUse).page(), Some(0));
    first.commit();
    second.write(&file, 0).unwrap().put(3);
    drop(second);
    assert_eq!(get(&file, 0), 2);
}

#[test]
fn a_rollback_waits_for_other_threads_guards_and_poisons_under_its_own() {
    let (file, store) = open(pool(4), 4);
    let transaction = begin(&file, [0], 2);
    thread::scope(|scope| {
        let reader = file.read(0).unwrap();
        scope.spawn(|| transaction.roll_back());
        thread::sleep(A_MOMENT);
        assert_eq!(reader.version(), 2);
    });
    assert_eq!(get(&file, 0), 1);

    let transaction = begin(&file, [1], 2);
    let mut own = file.write(1).unwrap();
    transaction.roll_back();
    own.put(3);
    drop(own);
    fails(file.checkpoint(), ErrorKind::Poisoned);
    assert_eq!(store.version(1), Some(1));
}

#[test]
fn a_panic_poisons_the_no_steal_pages_that_it_unpins() {
    let (file, store) = open(pool(4), 4);
    let mut page = file.write(0).unwrap();
    let hold = page.hold_back().unwrap();
    page.put(2);
    drop(page);
    (0..40).for_each(|_| _ = get(&file, 0)); // biased, so that readers leave the state alone
    panic_holding(hold);
    fails(file.read(0), ErrorKind::Poisoned);
    fails(file.checkpoint(), ErrorKind::Poisoned);
    file.discard(0).and_then(|()| file.checkpoint()).unwrap();
    assert_eq!((get(&file, 0), store.synced(0)), (1, Some(1)));
}

#[test]
fn discarding_a_no_steal_page_rolls_it_back_whatever_pins_it_has() {
    for (keeps_hold, can_read) in [(false, true), (true, true), (false, false)] {
        let (file, store, log) = open_logged(pool(4), 4);
        let (cursor, mut page) = (file.pin(0).unwrap(), file.write(0).unwrap());
        let hold = Some(page.hold_back().unwrap()).filter(|_| keeps_hold);
        page.put_logged(&log);
        store.calls.always(Op::Read, if can_read { Verdict::Pass } else { Verdict::Fail });
        assert_eq!(page.discard().is_ok(), can_read);
        drop(hold);
        let found = cursor.read().map(|page| (page.version(), page.lsn())).map_err(|it| it.kind());
        assert_eq!(found, if can_read { Ok((1, 1)) } else { Err(ErrorKind::Poisoned) });
        assert_eq!((file.checkpoint().is_ok(), store.synced(0)), (can_read, Some(1)));
    }
}

#[test]
fn that_rollback_waits_for_the_write_of_the_version_that_it_goes_back_to() {
    let (file, store) = open(pool(4), 4);
    put(&file, [0], 2);
    thread::scope(|scope| {
        let gate = store.calls.stall(Op::Write);
        scope.spawn(|| file.flush().unwrap());
        gate.await_call();
        let rollback = scope.spawn(|| {
            let mut page = file.write(0).unwrap();
            let _hold = page.hold_back().unwrap();
            page.put(3);
            page.discard().map(|()| get(&file, 0)).unwrap()
        });
        thread::sleep(A_MOMENT);
        drop(gate);
        assert_eq!(rollback.join().unwrap(), 2);
    });
}

#[test]
fn once_it_has_been_written_a_pinned_page_is_not_discarded() {
    let (file, _) = open(pool(4), 4);
    begin(&file, [0], 2).commit();
    file.flush().unwrap();
    fails(file.pin(0).unwrap().write().unwrap().discard(), ErrorKind::InUse);
}
