//! Loom models: the shipped pool, through its public API, under every schedule of two or three
//! threads with up to three preemptions. `.ci/loom` runs them, and `.ci/loom-mutations` shows that
//! they can fail.
//!
//! Under loom a frame is biased towards readers after one read. Sleeping never times out, so a lost
//! wake-up shows as a deadlock.

mod durability;
mod latches;
mod monitor;
mod partitions;
mod read_ahead;
mod residency;
mod resizing;
mod seq_cst;
mod store;
mod tasks;

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use self::store::Store;
use crate::id::FrameId;
use crate::sys::sync::{JoinHandle, thread_builder};
use crate::{BufferPool, FileOptions, Policy, PoolBuilder, PoolFile, WriteGuard};

const PAGE_SIZE: usize = 512;

fn model(scenario: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound.get_or_insert(3);
    builder.max_branches = 20_000;
    let scenario = Arc::new(scenario);
    builder.check(move || {
        let scenario = Arc::clone(&scenario);
        spawn(move || scenario()).join().unwrap();
    });
}

/// Runs `one` and `other` on two threads, on the fixture that `prepare` makes. Each gets to start
/// once, because loom derives schedules from the conflicts in its first, and misses a read that
/// another thread follows with a read and a write of its own.
fn race<T: 'static>(prepare: fn() -> (Fixture, T), one: fn(&Fixture), other: fn(&Fixture)) {
    for (first, second) in [(one, other), (other, one)] {
        model(move || {
            let (fixture, kept) = prepare();
            let second = fixture.spawn(second);
            first(&fixture);
            second.join().unwrap();
            drop(kept);
            fixture.assert_idle();
        });
    }
}

/// Like [`race`], but ends with `check`.
fn race_then(
    prepare: fn() -> Fixture,
    one: fn(&Fixture),
    other: fn(&Fixture),
    check: fn(&Fixture),
) {
    for (first, second) in [(one, other), (other, one)] {
        model(move || {
            let fixture = prepare();
            let second = fixture.spawn(second);
            first(&fixture);
            second.join().unwrap();
            check(&fixture);
        });
    }
}

fn spawn<T: Send + 'static>(work: impl FnOnce() -> T + Send + 'static) -> JoinHandle<T> {
    thread_builder("model").spawn(work).unwrap()
}

fn pool_of(frames: usize) -> PoolBuilder {
    let builder =
        BufferPool::builder().frames(frames).page_size(PAGE_SIZE).policy(Policy::gclock());
    builder.io_threads(0).background_writer(false).wait_timeout(Duration::MAX)
}

/// A pool over a store of four pages.
#[derive(Clone)]
struct Fixture {
    file: PoolFile,
    store: Arc<Store>,
}

impl Fixture {
    fn new(frames: usize) -> Self {
        Self::with(pool_of(frames), FileOptions::new())
    }

    fn with(builder: PoolBuilder, options: FileOptions) -> Self {
        let store = Arc::new(Store::new(4));
        let file = builder.build().unwrap().attach_with(Arc::clone(&store), options).unwrap();
        Self { file, store }
    }

    fn spawn<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Self) -> T + Send + 'static,
    ) -> JoinHandle<T> {
        let fixture = self.clone();
        spawn(move || work(&fixture))
    }

    /// The version of `page`, read through the pool.
    fn read(&self, page: u64) -> u8 {
        version(&self.file.read(page).unwrap(), page)
    }

    fn bump(&self, page: u64) {
        bump(&mut self.file.write(page).unwrap());
    }

    /// The frame of each page, according to the page table.
    fn frames(&self) -> [Option<FrameId>; 4] {
        let (directory, file) = (&self.file.engine().directory, self.file.attachment());
        [0, 1, 2, 3].map(|page| directory.find(file.page(page)).map(|frame| frame.id()))
    }

    /// Checks that no latch, pin or frame has been lost.
    fn assert_idle(&self) {
        let pool = self.file.pool();
        assert_eq!(pool.occupancy().pinned, 0);
        let pages = (0..4).filter(|&page| self.file.is_allocated(page)).take(pool.frame_count());
        let guards: Vec<_> = pages.map(|page| self.file.read(page).unwrap()).collect();
        assert_eq!(pool.occupancy().pinned, guards.len());
    }
}

fn with_page_0_dirty() -> (Fixture, ()) {
    let fixture = Fixture::new(1);
    fixture.bump(0);
    (fixture, ())
}

/// Gives loom a place at which to switch threads, without ordering anything.
fn pause() {
    loom::sync::atomic::AtomicU8::new(0).load(Relaxed);
}

/// A page holds its number, followed by two copies of its version.
fn version(guard: &[u8], page: u64) -> u8 {
    let version = guard[1];
    pause();
    assert_eq!([guard[0], guard[2]], [page as u8, version], "the wrong page, or half a change");
    version
}

fn bump(guard: &mut WriteGuard<'_>) {
    bump_bytes(guard.number(), guard);
}

fn bump_bytes(page: u64, guard: &mut [u8]) {
    assert_eq!(u64::from(guard[0]), page);
    let version = guard[1] + 1;
    guard[1] = version;
    pause();
    guard[2] = version;
}
