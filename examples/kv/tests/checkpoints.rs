//! Background checkpoints that are slow, fail, or meet a crash or the end of the store.

use std::io::{self, ErrorKind};
use std::path::Path;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicU64, AtomicUsize};
use std::sync::{Arc, mpsc};
use std::thread;

use bufpool::sim::{Fault, Operation, OperationKind, SimDisk};
use parking_lot::Mutex;

use super::model::{History, Step};
use super::{LOG_CAPACITY, contents, open, open_in, quiet_pool};
use crate::checkpointer::{Mode, THREAD_NAME};
use crate::store::Store;

/// There are two keys to a leaf, which makes enough pages for a checkpoint of three steps.
const KEYS: usize = 1200;
const VALUE: usize = 1000;
/// Every page fits, so only checkpoints write pages.
const FRAMES: usize = 1024;
/// The log holds fewer puts than this.
const LOG_PUTS: usize = LOG_CAPACITY as usize / VALUE;

struct Fixture {
    disk: SimDisk,
    store: Store,
    history: Arc<History>,
    puts: AtomicUsize,
}

fn key(number: usize) -> Vec<u8> {
    [&(number as u16).to_be_bytes()[..], &[0]].concat()
}

impl Fixture {
    /// A store with an empty log.
    fn new() -> Self {
        let (disk, history) = (SimDisk::new(0), Arc::new(History::default()));
        let store = open_in(Mode::Background, &quiet_pool(FRAMES), &disk).unwrap();
        let puts = (0..KEYS).map(|number| Step::Put(key(number), vec![0; VALUE]));
        puts.for_each(|step| history.run(&store, &step).unwrap());
        store.journal.checkpointer.wait();
        history.run(&store, &Step::Checkpoint).unwrap();
        Self { disk, store, history, puts: AtomicUsize::new(0) }
    }

    /// Replaces values all over the file, which allocates no page.
    fn update(&self, count: usize) -> io::Result<()> {
        (0..count).try_for_each(|_| {
            let number = self.puts.load(Relaxed) + 1;
            let step = Step::Put(key(number * 277 % KEYS), vec![number as u8; VALUE]);
            self.history.run(&self.store, &step).map(|()| self.puts.store(number, Relaxed))
        })
    }

    /// Makes just enough changes to start a checkpoint, and too few to have to wait for it.
    fn start_checkpoint(&self) {
        self.update(LOG_PUTS / 2 + 2).unwrap();
    }

    fn check_crash(&self) {
        let store = open(&quiet_pool(FRAMES), &self.disk.crash()).unwrap();
        assert!(self.history.explains(&contents(&store), &self.history.window()));
    }

    /// Stalls each write of pages by the background checkpoint, until it is received. Dropping the
    /// receiver lets all of them through.
    fn stall_writes(&self) -> mpsc::Receiver<()> {
        let (sender, receiver) = mpsc::sync_channel(0);
        self.disk.intercept(move |operation| {
            if is_background() && is_page_write(operation) {
                _ = sender.send(());
            }
            None
        });
        receiver
    }
}

fn is_background() -> bool {
    thread::current().name() == Some(THREAD_NAME)
}

fn is_page_write(operation: &Operation<'_>) -> bool {
    operation.kind == OperationKind::Write && operation.path != Path::new("log")
}

#[test]
fn a_writer_that_outruns_the_checkpoint_advances_with_each_step_and_never_overfills_the_log() {
    let it = Fixture::new();
    let stops = thread::scope(|scope| {
        let (writes, mut stops) = (it.stall_writes(), Vec::new());
        scope.spawn(|| it.update(10 * LOG_PUTS).unwrap());
        while stops.len() < 3 {
            while !it.store.journal.checkpointer.has_waiter() {
                thread::yield_now();
            }
            stops.push(it.puts.load(Relaxed));
            stops.dedup();
            writes.recv().unwrap();
        }
        stops
    });
    assert!(LOG_PUTS / 2 <= stops[0] && stops[2] < LOG_PUTS, "{stops:?}");
    assert_eq!(it.disk.file("log").len(), 512 + LOG_CAPACITY);
    it.history.run(&it.store, &Step::Sync).unwrap();
    it.check_crash();
}

#[test]
fn commits_and_reads_go_on_while_a_checkpoint_is_stalled() {
    let it = Fixture::new();
    let writes = it.stall_writes();
    it.start_checkpoint();
    writes.recv().unwrap();
    it.update(1).unwrap();
    for step in [Step::Sync, Step::Get(key(277)), Step::Scan(key(0), key(KEYS))] {
        it.history.run(&it.store, &step).unwrap();
    }
    it.check_crash();
}

#[test]
fn a_crash_at_any_io_of_a_checkpoint_keeps_all_changes_up_to_some_point() {
    let (it, images) = (Fixture::new(), Arc::new(Mutex::new(Vec::new())));
    let (source, history, taken) = (it.disk.clone(), Arc::clone(&it.history), Arc::clone(&images));
    it.disk.intercept(move |_| {
        if is_background() {
            // The writer keeps running, so the bounds of the window must enclose the image.
            let (before, image) = (history.window(), source.crash_image());
            taken.lock().push((image, *before.start()..=*history.window().end()));
        }
        None
    });
    for _ in 0..LOG_PUTS / 4 {
        it.update(5).unwrap();
        it.history.run(&it.store, &Step::Sync).unwrap();
    }
    it.store.journal.checkpointer.wait();
    it.disk.clear_faults();

    let images = std::mem::take(&mut *images.lock());
    assert!(images.len() > 30, "{}", images.len());
    for (image, window) in images {
        let found = contents(&open(&quiet_pool(FRAMES), &image).unwrap());
        assert!(it.history.explains(&found, &window));
    }
}

#[test]
fn after_a_failed_write_or_a_panic_the_next_writer_repeats_the_checkpoint() {
    let fail: fn(&Operation<'_>) -> Option<Fault> = |io| is_page_write(io).then_some(Fault::Io);
    // The pool catches a panic in its own calls, but this write truncates the log.
    let panic: fn(&Operation<'_>) -> Option<Fault> = |io| {
        let is_header = io.path == Path::new("log") && io.kind == OperationKind::Write;
        assert!(!(is_header && io.offset == 0), "this panic is part of the test");
        None
    };
    for hook in [fail, panic] {
        let (it, repeats) = (Fixture::new(), Arc::new(AtomicU64::new(0)));
        let counted = Arc::clone(&repeats);
        it.disk.intercept(move |io| {
            counted.fetch_add(u64::from(!is_background() && io.path != Path::new("log")), Relaxed);
            is_background().then(|| hook(io)).flatten()
        });
        it.update(3 * LOG_PUTS).unwrap();
        assert!(repeats.load(Relaxed) > 0);
        it.history.run(&it.store, &Step::Sync).unwrap();
        it.check_crash();
    }
}

#[test]
fn a_lasting_failure_fails_each_change_until_it_is_over() {
    for fault in [Fault::Io, Fault::Full] {
        let it = Fixture::new();
        it.disk.intercept(move |operation| is_page_write(operation).then_some(fault));
        for count in [LOG_PUTS, 1, 1] {
            let error = it.update(count).unwrap_err();
            assert_eq!(error.kind() == ErrorKind::StorageFull, fault == Fault::Full, "{error}");
        }
        assert!(contents(&it.store) == it.history.now());
        it.history.run(&it.store, &Step::Sync).unwrap();
        it.disk.clear_faults();
        it.update(3 * LOG_PUTS).unwrap();
        it.check_crash();
    }
}

#[test]
fn a_failed_sync_in_the_background_fails_later_changes_and_the_close() {
    for path in ["pages", "log"] {
        let it = Fixture::new();
        it.disk.intercept(move |io| {
            let is_sync = io.kind == OperationKind::Sync && io.path.ends_with(path);
            (is_background() && is_sync).then_some(Fault::Io)
        });
        it.update(2 * LOG_PUTS).unwrap_err();
        it.disk.clear_faults();
        for error in [it.update(1).unwrap_err(), it.store.close().unwrap_err()] {
            assert!(error.to_string().contains("sync"), "{error}");
        }
        let store = open(&quiet_pool(FRAMES), &it.disk.crash()).unwrap();
        assert!(it.history.explains(&contents(&store), &it.history.window()));
    }
}

#[test]
fn on_a_full_disk_checkpoints_go_on_and_only_a_put_that_needs_a_page_fails() {
    let it = Fixture::new();
    it.disk.set_free_space(0);
    let insert = |number| it.history.run(&it.store, &Step::Put(key(number), vec![0; VALUE]));
    assert_eq!((KEYS..2 * KEYS).try_for_each(insert).unwrap_err().kind(), ErrorKind::StorageFull);
    it.update(3 * LOG_PUTS).unwrap();
    it.history.run(&it.store, &Step::Sync).unwrap();
    it.check_crash();
}

#[test]
fn closing_or_dropping_the_store_waits_for_the_checkpoint_and_releases_the_files() {
    let ends: [fn(Store); 2] = [|store| store.close().unwrap(), drop];
    for end in ends {
        let it = Fixture::new();
        let writes = it.stall_writes();
        it.start_checkpoint();
        writes.recv().unwrap();
        let (began, has_begun) = mpsc::channel();
        let ending = thread::spawn(move || {
            began.send(()).unwrap();
            end(it.store);
            // The page file would still be locked if the checkpoint's thread were alive.
            contents(&open(&quiet_pool(FRAMES), &it.disk).unwrap())
        });
        has_begun.recv().unwrap();
        // Release the writes one by one, so that the store ends in the middle of them.
        writes.iter().take(LOG_PUTS / 2).for_each(|()| thread::yield_now());
        drop(writes);
        assert!(ending.join().unwrap() == it.history.now());
    }
}
