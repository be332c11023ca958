//! Rule 13: one file's unwritable pages never stop the reads of another.

use std::sync::Arc;
use std::thread;

use bufpool::{BufferPool, ErrorKind, PageFile, PoolFile, StoreErrorKind, Strategy};
use pagefile::sim::SimDisk;

use crate::support::*;

fn refusing(pool: &BufferPool, pages: u64) -> (PoolFile, Arc<Store>) {
    let (file, store) = attach(pool, pages);
    store.calls.always(Op::Write, Verdict::FailAs(StoreErrorKind::Full));
    (file, store)
}

/// A file whose unwritable pages have every frame.
fn filling(pool: bufpool::PoolBuilder) -> (PoolFile, Arc<Store>) {
    let (file, store) = refusing(&pool.build().unwrap(), 64);
    put(&file, 0..file.pool().frame_count() as u64, 2);
    (file, store)
}

#[test]
fn another_file_is_read_and_written_by_every_route_under_every_policy() {
    for (policy, frames) in every_policy().zip([1, 8].into_iter().cycle()) {
        let (full, refuser) = filling(pool(frames).policy(policy));
        let (file, store) = attach(full.pool(), 64);
        touch(&file, (0..64).flat_map(|page| [page; 3]));
        put(&file, 0..64, 2);
        assert!(file.scan(..).all(|page| page.unwrap().version() == 2));
        assert_eq!(file.ring(Strategy::Vacuum).read(9).unwrap().version(), 2);
        assert_eq!(file.read_many(&[40, 3][..frames.min(2)]).unwrap()[0].version(), 2);
        fails(full.read(63), FULL);
        assert_eq!(file.pool().frames().count(), frames);

        file.close().unwrap();
        refuser.calls.heal();
        assert_no_frame_is_lost(&full);
        full.checkpoint().unwrap();
        assert_eq!((store.synced(63), refuser.synced(0)), (Some(2), Some(2)));
        let errors = std::iter::from_fn(|| full.pool().take_background_error());
        assert!(errors.map(|error| error.kind()).eq([FULL]), "no policy was confused");
    }
}

#[test]
fn more_files_that_fail_cannot_take_all_the_spare_frames() {
    let changes: [fn(&PoolFile, u64) -> bufpool::Result<()>; 7] = [
        |file, page| file.read(page).map(drop).and(file.write(page)).map(|mut page| page.put(2)),
        |file, page| file.write(page).map(|mut page| page.put(2)),
        |file, page| file.overwrite(page).map(|mut page| page.put(2)),
        |file, page| {
            file.read(page).map(drop).and(file.overwrite(page)).map(|mut page| page.put(2))
        },
        |file, page| file.pin(page)?.write().map(|mut page| page.put(2)),
        |file, page| {
            file.read(page).map(|page| page.try_upgrade().iter_mut().for_each(|it| it.put(2)))
        },
        |file, page| {
            file.read(page)
                .map(drop)
                .and(file.try_write(page))
                .map(|mut it| it.iter_mut().for_each(|it| it.put(2)))
        },
    ];
    for change in changes {
        let (full, _) = filling(no_wait_pool(8));
        let others = [(); 6].map(|()| refusing(full.pool(), 16));
        for (page, (file, _)) in (0..16).flat_map(|page| others.iter().map(move |it| (page, it))) {
            let outcome = change(file, page).map_err(|error| error.kind());
            assert!(matches!(outcome, Ok(()) | Err(FULL)) && get(file, page) >= 1, "{outcome:?}");
        }
        assert_eq!(others.iter().map(|(file, _)| file.occupancy().dirty).sum::<usize>(), 4);
        touch(&attach(full.pool(), 64).0, 0..64);
    }
}

#[test]
fn a_read_waits_for_a_spare_frame_and_at_the_timeout_names_the_failed_write() {
    for builder in [pool(2), no_wait_pool(2)].into_iter().enumerate() {
        let (waits, (full, _)) = (builder.0 == 0, filling(builder.1));
        let (file, _) = attach(full.pool(), 4);
        let guards = file.read_many(&[0, 1]).unwrap();
        thread::scope(|scope| {
            let reader = scope.spawn(|| file.read(2).map(|page| page.version()));
            eventually(|| file.stats().frame_waits > 0 && (waits || reader.is_finished()));
            drop(guards);
            let found = reader.join().unwrap().map_err(|error| error.kind());
            assert_eq!(found, if waits { Ok(1) } else { Err(FULL) });
        });
    }
}

#[test]
fn on_a_full_disk_allocating_fails_and_all_else_goes_on() {
    let (disk, pool) = (SimDisk::new(0), pool(8).build().unwrap());
    let options = PageFile::options().page_size(PAGE_SIZE).simulated(&disk);
    let file = pool.attach(options.create("table").unwrap()).unwrap();
    disk.set_free_space(100 << 10);
    while file.allocate().map(|mut page| page.put(1)).is_ok() {}
    fails(file.allocate(), FULL);
    for version in 2..4 {
        put(&file, 0..file.page_count(), version);
        file.checkpoint().unwrap();
    }
    file.truncate(10).and_then(|()| file.checkpoint()).unwrap();
    disk.file("log").write_at(&[1; 60 << 10], 0).unwrap();
    assert!(pool.take_background_error().is_none());
}

/// As on a copy-on-write file system, where an overwrite needs space too.
#[test]
fn a_checkpoint_gets_the_space_that_a_truncation_gives_back_with_a_sync() {
    for finish in [PoolFile::checkpoint, PoolFile::close] {
        let (file, store) = open(pool(4), 4);
        put(&file, [0], 2);
        file.truncate(1).unwrap();
        let seen = Arc::downgrade(&store);
        store.calls.intercept(move |op, _| match (op, seen.upgrade().unwrap().synced(3)) {
            (Op::Write, Some(_)) => Verdict::FailAs(StoreErrorKind::Full),
            _ => Verdict::Pass,
        });
        fails(file.flush(), ErrorKind::Store(StoreErrorKind::Full));
        finish(&file).unwrap();
        assert_eq!(store.synced(0), Some(2));
    }
}
