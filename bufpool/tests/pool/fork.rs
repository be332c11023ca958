//! Rule 12: the program around us. It forks, and it closes its standard descriptors.
#![allow(unsafe_code)]

use std::io::{Read, Write};
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs, io, thread};

use bufpool::{
    BufferPool, ByteFile, Device, ErrorKind, FileOptions, PageFile, PageStore, PoolFile,
};
use bufpool::{RawFile, StoreErrorKind, Strategy, Transaction};

use crate::support::*;

/// A process that waits to be told to go on.
struct Child {
    id: libc::pid_t,
    go: io::PipeWriter,
}

impl Child {
    /// Forks. The child gives its copy of `state` to `work`, and the parent gets its own back.
    fn fork<T>(state: T, work: impl FnOnce(T)) -> (Self, T) {
        let (mut wait, go) = io::pipe().unwrap();
        // SAFETY: the child never returns from this function.
        let id = unsafe { libc::fork() };
        if id != 0 {
            return (Self { id, go }, state);
        }
        drop(go);
        // SAFETY: it only sets a timer, which ends a child that hangs.
        unsafe { libc::alarm(FOR_EVER.as_secs() as u32) };
        _ = wait.read(&mut [0]);
        let outcome = catch_unwind(AssertUnwindSafe(|| work(state)));
        // SAFETY: it ends the process.
        unsafe { libc::_exit(outcome.is_err().into()) }
    }

    #[track_caller]
    fn finish(mut self) {
        self.go.write_all(&[0]).unwrap();
        let mut status = 0;
        // SAFETY: the child is ours, and the pointer is to an integer.
        unsafe { libc::waitpid(self.id, &raw mut status, 0) };
        assert_eq!(status, 0, "the child failed");
    }
}

fn alone() -> bool {
    is_alone(&["RUST_TEST_NOCAPTURE=1"])
}

fn grow(file: &PoolFile, pages: u64) {
    (0..pages).for_each(|_| file.allocate().unwrap().put(2));
    file.checkpoint().unwrap();
}

fn table(path: &Path, options: FileOptions) -> PoolFile {
    let store = PageFile::options().page_size(PAGE_SIZE).open_or_create(path).unwrap();
    let pool = BufferPool::builder().frames(64).page_size(PAGE_SIZE).build().unwrap();
    let file = pool.attach_with(store, options).unwrap();
    grow(&file, 100);
    file
}

#[track_caller]
fn refused<T>(outcome: bufpool::Result<T>) {
    assert_says(&fails(outcome, ErrorKind::Closed), "forked");
}

#[test]
fn every_call_on_an_inherited_handle_is_an_error_or_does_nothing() {
    if !alone() {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    let file = table(&path("table"), FileOptions::new().log(Log::new()));
    let pool = file.pool().clone();
    let raw = RawFile::options().page_size(PAGE_SIZE).create(path("raw")).unwrap();
    let (bytes, pin) = (ByteFile::attach(&pool, raw).unwrap(), file.pin(0).unwrap());
    let listeners = (pool.estimate_miss_ratio().unwrap(), pool.record_trace(io::sink()).unwrap());
    (0..40).for_each(|_| touch(&file, [0]));
    let warmup = pool.load_hot_pages(path("hot"));

    let (child, _) = Child::fork((listeners, warmup), |((estimator, recording), warmup)| {
        // The child's own pool gives its thread all that a hit needs.
        touch(&open(crate::support::pool(2), 2).0, [0, 0]);
        let mut ring = file.ring(Strategy::BulkWrite);
        [file.read(0), pin.read(), ring.read(0), file.scan(..).next().unwrap()]
            .into_iter()
            .for_each(refused);
        let writes =
            [file.write(0), file.overwrite(0), file.allocate(), pin.write(), ring.allocate()];
        writes.into_iter().for_each(refused);
        refused(file.try_read(0).map(drop).and(file.try_write(0)));
        refused(
            file.read_many(&[0, 1])
                .map(drop)
                .or(file.pin(0).map(drop))
                .or(file.redo_point().map(drop)),
        );
        let calls = [
            PoolFile::checkpoint,
            PoolFile::flush,
            PoolFile::sync,
            PoolFile::close,
            PoolFile::abandon,
        ];
        calls.iter().for_each(|call| refused(call(&file)));
        [file.free(1), file.truncate(0), file.discard(1), file.backup(path("copy"))]
            .into_iter()
            .for_each(refused);
        [
            bytes.write_at(&[1], 0),
            bytes.set_len(1),
            bytes.read_exact_at(&mut [0], 0),
            bytes.close(),
        ]
        .into_iter()
        .for_each(refused);
        refused(
            pool.checkpoint()
                .or(pool.attach(Blank).map(drop))
                .or(pool.estimate_miss_ratio().map(drop)),
        );
        [pool.save_hot_pages(path("hot")), pool.load_hot_pages(path("hot")).wait(), warmup.wait()]
            .into_iter()
            .for_each(refused);
        file.prefetch(0..100);
        estimator.reset();
        assert!(recording.finish().is_err() && pool.take_background_error().is_none());
        assert_eq!((pool.stats().hits, file.page_count(), file.occupancy().resident), (0, 0, 0));
        assert_eq!(estimator.curve().distinct_pages(), 0);
    });
    child.finish();
    assert_eq!(get(&file, 0), 2);
}

#[test]
fn a_child_that_drops_its_handles_and_guards_leaves_the_file_and_its_lock_alone() {
    if !alone() {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let path = directory.path().join("table");
    let file = table(&path, FileOptions::new().write_through(true));
    let transaction = Transaction::new();
    transaction.write(&file, 1).unwrap().put(3);
    let mut guard = file.write(0).unwrap();
    guard.put(3);
    let (with_guards, (guard, transaction)) =
        Child::fork((guard, transaction), |(mut guard, _transaction)| {
            let heap = std::hint::black_box(vec![vec![0xee_u8; 200 << 10]; 100]);
            assert!(!guard.contains(&0xee));
            guard.fill(9);
            assert!(heap.iter().flatten().all(|&byte| byte == 0xee));
        });
    drop(guard);
    transaction.commit();
    let (with_the_last_handle, file) = Child::fork(file, drop);
    grow(&file, 900);
    with_guards.finish();
    with_the_last_handle.finish();

    assert_eq!(PageFile::open(&path).unwrap_err().kind(), StoreErrorKind::Locked);
    file.close().unwrap();
    let file = table(&path, FileOptions::new());
    assert!((0..1000).all(|page| get(&file, page) == if page < 2 { 3 } else { 2 }));
}

#[test]
fn so_does_one_that_has_inherited_a_bare_store_and_it_keeps_no_descriptor_or_mapping() {
    if !alone() {
        return;
    }
    for device in [Device::Auto, Device::Mmap] {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("table");
        // SAFETY: nothing else changes the file.
        let store =
            unsafe { PageFile::options().device(device).allow_mmap() }.create(&path).unwrap();
        let (child, store) = Child::fork(store, |store| {
            assert!(
                store.allocate().is_err() && store.sync().is_err() && store.truncate(0).is_err()
            );
            let mut links = fs::read_dir("/proc/self/fd").unwrap().flatten();
            assert!(
                !links.any(|link| fs::read_link(link.path()).is_ok_and(|to| to.ends_with("table")))
            );
            assert!(!fs::read_to_string("/proc/self/maps").unwrap().contains("/table"));
            let own = [(); 4].map(|()| fs::File::open("/dev/zero").unwrap());
            drop(store);
            own.iter().for_each(|mut file| file.read_exact(&mut [0]).unwrap());
        });
        store.allocate_at(50).and_then(|()| store.sync()).unwrap();
        child.finish();
        assert_eq!(PageFile::open(&path).unwrap_err().kind(), StoreErrorKind::Locked);
        drop(store);
        assert!(PageFile::verify(&path).unwrap().is_sound());
    }
}

#[test]
fn an_inherited_future_fails_or_is_dropped_and_its_parent_still_finishes_it() {
    if !alone() {
        return;
    }
    let pool = pool(4).build().unwrap();
    let (file, remote) = Remote::attach(&pool, 8, Reply::Later);
    let (pin, mut guard) = (file.pin(0).unwrap(), file.pin(0).unwrap().into_write().unwrap());
    guard.put(2);
    let read = |page| Task::pending(file.read_async(page));
    let is_loaded = read(1);
    remote.complete(remote.take(1).remove(0));
    let mut scan = file.scan_async(4..);
    // They wait for the executor, a latch, the store, another task's read and a frame.
    let reads = [is_loaded, read(0), Task::pending(pin.read_async()), read(2), read(2), read(3)];
    let scanning = Task::pending(async { scan.next().await.unwrap() });
    let reads = Vec::from_iter(reads.into_iter().chain([scanning]));
    let mut state = (reads, Task::pending(file.checkpoint_async()), remote.take(2), guard);
    for polls in [false, true] {
        let child;
        (child, state) = Child::fork(state, |(mut reads, mut checkpoint, mut started, _guard)| {
            if polls {
                reads.iter_mut().for_each(|task| refused(task.poll().unwrap()));
                refused(checkpoint.poll().unwrap());
                started.remove(0).complete(Ok(0));
            }
        });
        child.finish();
    }
    let (reads, checkpoint, started, guard) = state;
    drop((started, guard));
    remote.resume();
    assert_eq!(
        Vec::from_iter(reads.into_iter().map(|it| it.finish().unwrap().version())),
        [1, 2, 2, 1, 1, 1, 1]
    );
    checkpoint.finish().unwrap();
    assert_eq!(remote.store.synced(0), Some(2));
}

#[test]
fn a_child_is_refused_new_futures_drops_the_guards_of_tasks_and_runs_tasks_of_its_own() {
    if !alone() {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let path = |name| directory.path().join(name);
    let scan = |file: &PoolFile| {
        file.discard_range(..).unwrap();
        assert!((0..100).all(|page| block_on(file.read_async(page)).unwrap().version() == 2));
    };
    let file = table(&path("table"), FileOptions::new().write_through(true));
    scan(&file);
    touch(&file, [0; 40]);
    let (reader, pin) = (at_once(file.read_async(0)).unwrap(), at_once(file.pin_async(0)).unwrap());
    let mut writer = block_on(file.write_async(1)).unwrap();
    writer.put(3);
    let hold = writer.hold_back().unwrap();
    let (child, held) = Child::fork((reader, writer, hold, pin), |(reader, writer, _hold, pin)| {
        scan(&table(&path("own"), FileOptions::new()));
        let outcomes = [
            at_once(file.read_async(0)).map(drop),
            at_once(file.write_async(99)).map(drop),
            at_once(file.pin_async(0)).map(drop),
            at_once(file.scan_async(..).next()).unwrap().map(drop),
            at_once(file.checkpoint_async()),
            at_once(file.pool().checkpoint_async()),
            at_once(pin.read_async()).map(drop),
            at_once(pin.write_async()).map(drop),
            pin.try_read().map(drop),
            pin.try_write().map(drop),
            pin.into_read().map(drop),
            reader.into_owned().map(drop),
            writer.downgrade().pin().map(drop),
        ];
        outcomes.into_iter().for_each(refused);
    });
    child.finish();
    drop(held);
    file.close().unwrap();
    assert_eq!(get(&table(&path("table"), FileOptions::new()), 1), 3);
}

#[test]
fn children_of_a_busy_parent_build_pools_of_their_own() {
    if !alone() {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let work = |file: &PoolFile, thread: u64| {
        put(file, (0..25).map(|step| step * 4 + thread), 3);
        file.prefetch((0..100).step_by(3));
        assert_eq!(file.scan(..).map(Result::unwrap).count(), 100);
    };
    let (file, is_done) =
        (table(&directory.path().join("table"), FileOptions::new()), AtomicBool::new(false));
    thread::scope(|scope| {
        for thread in 0..3 {
            let (file, is_done) = (&file, &is_done);
            scope.spawn(move || {
                while !is_done.load(Relaxed) {
                    work(file, thread);
                }
            });
        }
        let children = Vec::from_iter((0..20).map(|index: u32| {
            Child::fork(index, |index| {
                refused(file.checkpoint());
                let own = table(&directory.path().join(index.to_string()), FileOptions::new());
                thread::scope(|scope| {
                    [0, 1, 2]
                        .map(|thread| {
                            scope.spawn({
                                let own = &own;
                                move || work(own, thread)
                            })
                        })
                        .len()
                });
                own.close().unwrap();
            })
        }));
        is_done.store(true, Relaxed);
        children.into_iter().for_each(|(child, _)| child.finish());
    });
    file.close().unwrap();
}

#[test]
fn no_file_and_no_ring_takes_the_place_of_a_closed_standard_descriptor() {
    if !alone() {
        return;
    }
    let directory = tempfile::tempdir().unwrap();
    let (child, ()) = Child::fork((), |()| {
        // SAFETY: this process only ever writes to them, which may fail.
        (0..3).for_each(|descriptor| _ = unsafe { libc::close(descriptor) });
        let file = table(&directory.path().join("table"), FileOptions::new());
        let _raw = RawFile::create(directory.path().join("raw")).unwrap();
        drop(file.read_many(&[1, 3, 5]).unwrap());
        assert!(
            (0..3).all(|descriptor| fs::read_link(format!("/proc/self/fd/{descriptor}")).is_err())
        );
    });
    child.finish();
}
