//! Rule 7: a page whose writer panicked.

use std::sync::Arc;
use std::thread;

use bufpool::{ErrorKind, PoolFile};

use crate::support::*;

/// A file whose page 0 was left half changed.
fn poisoned() -> (PoolFile, Arc<Store>) {
    let (file, store) = open(pool(2).background_writer(true), 8);
    let mut page = file.write(0).unwrap();
    page[..100].fill(0xff);
    panic_holding(page);
    (file, store)
}

#[test]
fn it_is_an_error_to_read_and_is_never_written_or_evicted() {
    let (file, store) = poisoned();
    put(&file, 1..8, 2);
    let outcomes = [
        file.read(0).map(drop),
        file.write(0).map(drop),
        file.try_read(0).map(drop),
        file.try_write(0).map(drop),
        file.pin(0).map(drop),
        file.read_many(&[7, 0]).map(drop),
        file.scan(..).next().unwrap().map(drop),
        file.flush(),
        file.checkpoint(),
        file.close(),
    ];
    for outcome in outcomes {
        let error = fails(outcome, ErrorKind::Poisoned);
        assert_says(&error, "page 0: a thread panicked while writing it; overwrite or discard it");
    }
    assert!((1..8).all(|page| store.synced(page) == Some(2)), "the other pages are durable");

    let pool = file.pool().clone();
    drop(file);
    assert_eq!(pool.take_background_error().unwrap().kind(), ErrorKind::Poisoned);
    assert_eq!((store.version(0), pool.occupancy().resident), (Some(1), 0));
}

#[test]
fn a_no_steal_page_does_not_hide_it() {
    let (file, _) = open(pool(2), 2);
    let _hold = file.overwrite(0).unwrap().hold_back().unwrap();
    panic_holding(file.write(1).unwrap());
    assert_eq!(fails(file.checkpoint(), ErrorKind::Poisoned).page(), Some(1));
}

#[test]
fn overwriting_discarding_or_freeing_cures_it() {
    let overwrite: fn(&PoolFile) = |file| file.overwrite(0).unwrap().put(2);
    let cures = [
        (overwrite, Some(2)),
        (|file| file.discard(0).unwrap(), Some(1)),
        (|file| file.free(0).unwrap(), None),
    ];
    for (cure, expected) in cures {
        let (file, store) = poisoned();
        cure(&file);
        file.close().unwrap();
        assert_eq!(store.synced(0), expected);
    }
}

#[test]
fn those_who_wait_for_it_wake_with_the_error() {
    let (file, _) = open(pool(2), 2);
    let (pin, page) = (file.pin(0).unwrap(), file.write(0).unwrap());
    thread::scope(|scope| {
        scope.spawn(|| fails(file.read(0), ErrorKind::Poisoned));
        scope.spawn(|| fails(file.write(0), ErrorKind::Poisoned));
        scope.spawn(|| fails(pin.read(), ErrorKind::Poisoned));
        scope.spawn(|| fails(file.checkpoint(), ErrorKind::Poisoned));
        eventually(|| file.stats().page_waits == 2);
        panic_holding(page);
    });
    file.overwrite(0).unwrap().put(2);
    assert_eq!(pin.read().unwrap().version(), 2);
}

#[test]
fn a_panic_releases_everything_and_spares_what_was_only_read() {
    let (file, _) = open(pool(8), 8);
    touch(&file, [0; 100]);
    let downgraded = file.write(1).unwrap().downgrade();
    panic_holding((file.read_many(&[0, 2]).unwrap(), file.pin(3).unwrap(), downgraded));
    assert_eq!(file.occupancy().poisoned, 0);
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_destructor_may_write_during_a_panic() {
    struct Rollback<'a>(&'a PoolFile);
    impl Drop for Rollback<'_> {
        fn drop(&mut self) {
            put(self.0, [0], 2);
        }
    }
    let (file, _) = open(pool(1), 1);
    panic_holding(Rollback(&file));
    assert_eq!(get(&file, 0), 2);
}
