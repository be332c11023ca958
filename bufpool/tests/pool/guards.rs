//! Guards and pins on one thread.

use bufpool::{BufferPool, Error, ErrorKind, PageFile, PagePin, PoolFile, RawFile};

use crate::support::*;

#[test]
fn handles_and_pins_move_between_threads() {
    fn is_shareable<T: Send + Sync + 'static>() {}
    is_shareable::<(BufferPool, PoolFile, PagePin, Error)>();

    let (file, store) = open(pool(2), 8);
    let pin = file.pin(3).unwrap();
    drop(file);
    std::thread::spawn(move || pin.write().unwrap().put(2)).join().unwrap();
    assert_eq!(store.synced(3), Some(2), "the pin kept the file open, and closed it");
}

#[test]
fn every_page_size_gives_an_aligned_payload() {
    let directory = tempfile::tempdir().unwrap();
    for size in [512, 4096, 16384, 1 << 20] {
        let pool = BufferPool::builder().frames(2).page_size(size).build().unwrap();
        let path = |name| directory.path().join(format!("{name}{size}"));
        let paged = PageFile::options().page_size(size).create(path("paged")).unwrap();
        let raw = RawFile::options().page_size(size).create(path("raw")).unwrap();
        for (file, payload) in [(pool.attach(paged), size - 24), (pool.attach(raw), size)] {
            let file = file.unwrap();
            (1..=3).for_each(|byte| file.allocate().unwrap().fill(byte));
            for (number, byte) in (0..3).zip(1..) {
                let page = file.read(number).unwrap();
                assert_eq!((page.len(), file.payload_size()), (payload, payload));
                assert_eq!(page.as_ptr().addr() % 512, 0);
                assert!(page.iter().all(|&found| found == byte));
            }
        }
    }
}

#[test]
fn files_share_a_pool_but_not_their_pages_or_counts() {
    let (first, _) = open(pool(4), 4);
    let (second, _) = attach(first.pool(), 4);
    put(&first, 0..4, 2);
    put(&second, [1, 1], 3);
    assert_eq!((get(&first, 1), get(&second, 1)), (2, 3));

    let counts = |stats: bufpool::Stats| (stats.hits, stats.misses, stats.evictions);
    assert_eq!((counts(first.stats()), counts(second.stats())), ((1, 4, 1), (2, 1, 0)));
    assert_eq!((first.occupancy().resident, second.occupancy().dirty), (3, 1));
    first.close().unwrap();
    assert_eq!(counts(second.pool().stats()), (3, 5, 1));
    let left: Vec<_> = second.pool().frames().map(|frame| frame.page).collect();
    assert_eq!(left, [bufpool::policy::PageId::new(second.id(), 1)]);
}

#[test]
fn trying_neither_waits_nor_reads() {
    let (file, store) = open(pool(4), 4);
    assert!(file.try_read(0).unwrap().is_none() && file.try_write(0).unwrap().is_none());
    assert_eq!(store.calls.count(), 0);

    let reader = file.read(0).unwrap();
    assert!(file.try_read(0).unwrap().is_some() && file.try_write(0).unwrap().is_none());
    drop(reader);
    let _writer = file.try_write(0).unwrap().unwrap();
    assert!(file.try_read(0).unwrap().is_none() && file.try_write(0).unwrap().is_none());
}

/// After enough reads a page's readers no longer count themselves in its frame.
const COLD_AND_HOT: [usize; 2] = [0, 100];

#[test]
fn only_the_sole_reader_upgrades() {
    for reads in COLD_AND_HOT {
        let (file, _) = open(pool(1), 2);
        touch(&file, vec![0; reads]);
        let (ours, other) = (file.read(0).unwrap(), file.read(0).unwrap());
        let ours = ours.try_upgrade().unwrap_err();
        drop(other);
        let mut writer = ours.try_upgrade().unwrap();
        assert!(file.try_read(0).unwrap().is_none());
        writer.put(2);

        let reader = writer.downgrade();
        assert!(file.try_read(0).unwrap().is_some() && file.try_write(0).unwrap().is_none());
        assert_eq!(reader.version(), 2);
        drop(reader);
        assert_eq!((get(&file, 1), get(&file, 0)), (1, 2));
    }
}

#[test]
fn conflicting_with_ones_own_guard_is_an_error() {
    for reads in COLD_AND_HOT {
        let (file, _) = open(pool(256), 256);
        touch(&file, vec![0; reads]);
        // Past any small table of the guards that a thread holds.
        for others in [0, 200] {
            let _others: Vec<_> = (1..=others).map(|page| file.read(page).unwrap()).collect();
            let reader = file.read(0).unwrap();
            assert_eq!(fails(file.write(0), ErrorKind::WouldDeadlock).page(), Some(0));
            fails(file.overwrite(0), ErrorKind::WouldDeadlock);
            fails(file.write_for_cleanup(0), ErrorKind::WouldDeadlock);
            fails(reader.pin().unwrap().write(), ErrorKind::WouldDeadlock);
            assert!(elsewhere(|| file.try_read(0).unwrap().is_some()), "no writer is left queued");
            drop(reader);

            let writer = file.write(0).unwrap();
            fails(file.read(0), ErrorKind::WouldDeadlock);
            fails(file.write(0), ErrorKind::WouldDeadlock);
            fails(file.read_many(&[255, 0]), ErrorKind::WouldDeadlock);
            fails(writer.pin().unwrap().read(), ErrorKind::WouldDeadlock);
        }
        assert_no_frame_is_lost(&file);
    }
}

#[test]
fn a_pin_keeps_its_page_but_holds_back_neither_writers_nor_write_back() {
    let (file, store) = open(pool(2), 16);
    let pin = file.pin(0).unwrap();
    put(&file, 0..16, 2);
    file.flush_page(0).unwrap();
    assert_eq!(store.version(0), Some(2));
    assert_eq!(store.calls.of(Op::Read).len(), 16);

    let hits = file.stats().hits;
    assert_eq!((pin.number(), pin.read().unwrap().version()), (0, 2));
    assert_eq!(file.stats().hits, hits, "a visit through a pin is no request");
}

#[test]
fn overwriting_reads_nothing() {
    let (file, store) = open(pool(1), 2);
    put(&file, [0], 2);
    assert_eq!(file.overwrite(1).unwrap().version(), 0);
    assert_eq!(file.overwrite(0).unwrap().version(), 0);
    assert_eq!(store.calls.of(Op::Read), [[0]]);
    assert_eq!(store.version(1), Some(0), "zeroing is a change");
}
