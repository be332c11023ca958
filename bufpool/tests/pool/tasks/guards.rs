//! The methods of the guards that are `Send`, and of the pins that they come from.

use bufpool::{AsyncScan, ErrorKind, OwnedReadGuard, OwnedWriteGuard, PageFile, PagePin};
use bufpool::{SendReadGuard, SendWriteGuard, StoreErrorKind};

use super::*;

#[test]
fn futures_and_guards_are_send_and_owned_guards_keep_their_file_open() {
    fn send<T: Send>(_: T) {}
    fn shareable<T: Send + Sync>() {}
    fn owned<T: Send + Sync + 'static>(value: T) -> T {
        value
    }
    shareable::<(SendReadGuard<'_>, SendWriteGuard<'_>, AsyncScan<'_>, PagePin)>();
    let (file, store) = open(pool(2), 2);
    let pin = file.pin(0).unwrap();
    send((file.read_async(1), file.write_async(1), file.pin_async(1), file.scan_async(..).next()));
    send((file.checkpoint_async(), file.pool().checkpoint_async()));
    send((pin.read_async(), pin.write_async()));
    assert_eq!(store.calls.count(), 1, "a future does nothing until it is polled");

    let reader: OwnedReadGuard = owned(pin.into_read().unwrap());
    let mut writer: OwnedWriteGuard = owned(file.pin(1).unwrap().into_write().unwrap());
    drop(file);
    elsewhere(move || writer.put(reader.version() + 1));
    assert_eq!(store.synced(1), Some(2));
}

#[test]
fn a_pin_tries_for_a_latch_without_waiting_and_without_counting_a_request() {
    let (file, _) = open(pool(1), 1);
    let pin = file.pin(0).unwrap();
    let reader = pin.try_read().unwrap().unwrap();
    assert!(pin.try_write().unwrap().is_none() && pin.try_read().unwrap().is_some());
    drop(reader);
    let mut writer = pin.try_write().unwrap().unwrap();
    assert!(pin.try_write().unwrap().is_none() && pin.try_read().unwrap().is_none());
    writer.put(2);
    drop(writer);
    at_once(pin.write_async()).unwrap().put(3);
    assert_eq!(at_once(pin.read_async()).unwrap().version(), 3);
    assert_eq!((pin.into_read().unwrap().version(), file.stats().hits), (3, 0));
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_poisoned_page_is_refused_by_every_route_and_a_consumed_pin_is_released() {
    let (file, _) = open(pool(1), 1);
    let [pin, first, second] = [(); 3].map(|()| file.pin(0).unwrap());
    panic_holding(file.pin(0).unwrap().into_write().unwrap());
    let outcomes = [
        pin.try_read().map(drop),
        pin.try_write().map(drop),
        block_on(pin.read_async()).map(drop),
        block_on(pin.write_async()).map(drop),
        first.into_read().map(drop),
        second.into_write().map(drop),
        block_on(read(&file, 0)).map(drop),
        block_on(raise(&file, 0)).map(drop),
        block_on(file.pin_async(0)).map(drop),
        block_on(file.scan_async(..).next()).unwrap().map(drop),
        block_on(file.checkpoint_async()),
    ];
    outcomes.into_iter().for_each(|outcome| _ = fails(outcome, ErrorKind::Poisoned));
    drop(pin);
    file.discard(0).unwrap();
    assert_no_frame_is_lost(&file);
}

#[test]
fn a_read_only_file_refuses_every_writer() {
    let directory = tempfile::tempdir().unwrap();
    let (path, options) =
        (directory.path().join("table"), PageFile::options().page_size(PAGE_SIZE));
    let pool = pool(2).build().unwrap();
    pool.attach(options.create(&path).unwrap()).unwrap().allocate().unwrap().put(2);
    let file = pool.attach(options.read_only(true).open(&path).unwrap()).unwrap();
    let pin = block_on(file.pin_async(0)).unwrap();
    let reader = at_once(file.read_async(0)).unwrap().try_upgrade().unwrap_err();
    assert_eq!((reader.version(), reader.len()), (2, file.payload_size()));
    drop(reader);
    let outcomes = [
        at_once(file.write_async(0)).map(drop),
        at_once(pin.write_async()).map(drop),
        pin.try_write().map(drop),
        pin.into_write().map(drop),
    ];
    for outcome in outcomes {
        fails(outcome, ErrorKind::Store(StoreErrorKind::ReadOnly));
    }
}

#[test]
fn only_a_mutable_borrow_makes_the_page_dirty() {
    let (file, _) = open(pool(2), 2);
    let mut page = block_on(file.write_async(0)).unwrap().into_owned().unwrap();
    assert_eq!(page.version(), 1);
    drop(page);
    assert_eq!(file.occupancy().dirty, 0);
    page = block_on(file.write_async(0)).unwrap().into_owned().unwrap();
    page.put(2);
    drop(page.downgrade());
    assert_eq!(file.occupancy().dirty, 1);
}

#[test]
fn an_lsn_holds_the_redo_point_back_as_that_of_a_blocking_guard_does() {
    let redo_points = [false, true].map(|is_task| {
        let (file, _, log) = open_logged(pool(2), 2);
        let mut points = Vec::new();
        for page in [0, 1, 0] {
            let lsn = match is_task {
                true => block_on(file.write_async(page)).unwrap().put_logged(&log),
                false => file.write(page).unwrap().put_logged(&log),
            };
            assert_eq!(at_once(file.read_async(page)).unwrap().lsn(), lsn);
            log.commit();
            points.push(file.redo_point().unwrap());
        }
        block_on(file.checkpoint_async()).unwrap();
        (points, file.redo_point().unwrap())
    });
    assert_eq!(redo_points[0], redo_points[1]);
    assert!(redo_points[1].0 == [2; 3] && redo_points[1].1 > 2, "{redo_points:?}");
}

#[test]
fn a_guard_is_upgraded_only_while_it_is_alone_and_downgraded_without_a_gap() {
    for is_hot in [false, true] {
        let (file, _) = open(pool(1), 1);
        touch(&file, [0]);
        if is_hot {
            make_hot(&file, 0);
        }
        let [first, second] = [(); 2].map(|()| at_once(file.read_async(0)).unwrap());
        let first = elsewhere(|| first.try_upgrade().unwrap_err());
        drop(second);
        let mut writer = elsewhere(|| first.try_upgrade().unwrap());
        writer.put(2);
        let mut next = starved_writer(&file, 0);
        let reader = elsewhere(|| writer.downgrade());
        next.assert_pending();
        assert_eq!(reader.version(), 2);
        drop(reader);
        assert_eq!(next.finish().unwrap(), 3);
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_guard_keeps_its_latch_as_it_becomes_owned_and_its_pin_outlasts_it() {
    let (file, _) = open(no_wait_pool(1), 2);
    let reader = block_on(file.read_async(0)).unwrap().into_owned().unwrap().into_owned().unwrap();
    assert!(file.try_write(0).unwrap().is_none());
    let writer = reader.try_upgrade().unwrap().into_owned().unwrap();
    assert!(file.try_read(0).unwrap().is_none());
    let first = writer.pin().unwrap();
    let second = writer.downgrade().pin().unwrap();
    for pin in [first, second] {
        fails(block_on(read(&file, 1)), ErrorKind::Exhausted);
        assert_eq!(pin.try_write().unwrap().unwrap().number(), 0);
    }
    assert_eq!(block_on(read(&file, 1)).unwrap(), 1);
}
