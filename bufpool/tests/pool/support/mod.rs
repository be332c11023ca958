//! Recognisable pages, and pools over a store and a log that do as a test tells them.

mod calls;
mod executors;
mod log;
mod policies;
#[cfg(target_os = "linux")]
mod process;
mod remote;
mod store;
mod task;

use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};
use std::{panic, thread};

use bufpool::{BufferPool, Error, ErrorKind, FileOptions, PoolBuilder, PoolFile, Result};
use bufpool::{ReadGuard, SendReadGuard, SendWriteGuard, StoreErrorKind, WriteGuard};

pub(crate) use self::calls::{Op, Stall, Verdict};
pub(crate) use self::executors::{Executor, yield_now};
pub(crate) use self::log::Log;
pub(crate) use self::policies::{Event, Watched, checked_lru, every_policy, watched_lru};
#[cfg(target_os = "linux")]
pub(crate) use self::process::{CHILD, is_alone};
pub(crate) use self::remote::{Remote, Reply};
pub(crate) use self::store::{Blank, Store};
pub(crate) use self::task::{Task, at_once, block_on};

pub(crate) const PAGE_SIZE: usize = 512;

/// What takes this long will never happen, even on a loaded machine.
pub(crate) const FOR_EVER: Duration = Duration::from_secs(120);

/// Time enough for a thread that is wrongly let through to show it. No test fails for lack of it.
pub(crate) const A_MOMENT: Duration = Duration::from_millis(30);

pub(crate) const IO: ErrorKind = ErrorKind::Store(StoreErrorKind::Io);
pub(crate) const FULL: ErrorKind = ErrorKind::Store(StoreErrorKind::Full);
pub(crate) const SYNC_FAILED: ErrorKind = ErrorKind::Store(StoreErrorKind::SyncFailed);
pub(crate) const OUT_OF_RANGE: ErrorKind = ErrorKind::Store(StoreErrorKind::OutOfRange);
pub(crate) const NOT_ALLOCATED: ErrorKind = ErrorKind::Store(StoreErrorKind::NotAllocated);

/// An LRU pool without threads, so that a test can tell what it will do.
pub(crate) fn pool(frames: usize) -> PoolBuilder {
    let pool = BufferPool::builder().frames(frames).page_size(PAGE_SIZE).wait_timeout(FOR_EVER);
    pool.policy(bufpool::Policy::lru()).background_writer(false).io_threads(0)
}

/// As [`pool`], but it waits for no user.
pub(crate) fn no_wait_pool(frames: usize) -> PoolBuilder {
    pool(frames).wait_timeout(Duration::ZERO)
}

/// A file of `pages` pages at version 1, in a new pool.
pub(crate) fn open(pool: PoolBuilder, pages: u64) -> (PoolFile, Arc<Store>) {
    attach(&pool.build().unwrap(), pages)
}

pub(crate) fn attach(pool: &BufferPool, pages: u64) -> (PoolFile, Arc<Store>) {
    let store = Store::new(pages, None);
    (pool.attach(store.clone()).unwrap(), store)
}

/// As [`open`], with a log. The store objects to any version that is ahead of it.
pub(crate) fn open_logged(pool: PoolBuilder, pages: u64) -> (PoolFile, Arc<Store>, Arc<Log>) {
    let log = Log::new();
    let store = Store::new(pages, Some(log.clone()));
    let options = FileOptions::new().log(log.clone());
    (pool.build().unwrap().attach_with(store.clone(), options).unwrap(), store, log)
}

/// As [`open`], with options for the file.
pub(crate) fn open_with(
    pool: PoolBuilder,
    pages: u64,
    options: FileOptions,
) -> (PoolFile, Arc<Store>) {
    let store = Store::new(pages, None);
    (pool.build().unwrap().attach_with(store.clone(), options).unwrap(), store)
}

/// Fills `bytes` with a word that names the page and its version. Version 0 is all zeros.
fn stamp(bytes: &mut [u8], page: u64, version: u64) {
    let word = if version == 0 { 0 } else { page << 32 | version };
    bytes.as_chunks_mut().0.fill(word.to_le_bytes());
}

/// `None` unless `bytes` are one intact version of `page`.
fn version_in(bytes: &[u8], page: u64) -> Option<u64> {
    let word = u64::from_le_bytes(*bytes.first_chunk()?);
    let is_intact = bytes[8..] == bytes[..bytes.len() - 8];
    (is_intact && (word == 0 || word >> 32 == page)).then_some(word & 0xffff_ffff)
}

pub(crate) trait Page: AsRef<[u8]> {
    fn name(&self) -> u64;

    #[track_caller]
    fn version(&self) -> u64 {
        version_in(self.as_ref(), self.name()).expect("an intact version of this very page")
    }
}

macro_rules! impl_page {
    ($($guard:ident),*) => {$(
        impl Page for $guard<'_> {
            fn name(&self) -> u64 {
                self.number()
            }
        }
    )*};
}

impl_page!(ReadGuard, WriteGuard, SendReadGuard, SendWriteGuard);

pub(crate) trait Change: Page + AsMut<[u8]> {
    fn note_lsn(&mut self, lsn: u64);

    fn put(&mut self, version: u64) {
        let page = self.name();
        stamp(self.as_mut(), page, version);
    }

    /// Logs a change and makes it. Its LSN is the page's new version.
    fn put_logged(&mut self, log: &Log) -> u64 {
        let lsn = log.append();
        self.put(lsn);
        self.note_lsn(lsn);
        lsn
    }
}

impl Change for WriteGuard<'_> {
    fn note_lsn(&mut self, lsn: u64) {
        self.set_lsn(lsn);
    }
}

impl Change for SendWriteGuard<'_> {
    fn note_lsn(&mut self, lsn: u64) {
        self.set_lsn(lsn);
    }
}

#[track_caller]
pub(crate) fn get(file: &PoolFile, page: u64) -> u64 {
    let guard = file.read(page).unwrap();
    assert_eq!(guard.number(), page);
    guard.version()
}

#[track_caller]
pub(crate) fn put(file: &PoolFile, pages: impl IntoIterator<Item = u64>, version: u64) {
    pages.into_iter().for_each(|page| file.write(page).unwrap().put(version));
}

#[track_caller]
pub(crate) fn touch(file: &PoolFile, pages: impl IntoIterator<Item = u64>) {
    pages.into_iter().for_each(|page| _ = get(file, page));
}

pub(crate) fn resident(file: &PoolFile, pages: Range<u64>) -> Vec<u64> {
    pages.filter(|&page| file.is_resident(page)).collect()
}

/// Asserts that nothing is pinned, and that every frame can be. The file needs that many pages.
#[track_caller]
pub(crate) fn assert_no_frame_is_lost(file: &PoolFile) {
    assert_eq!(file.pool().occupancy().pinned, 0);
    let frames = file.pool().frame_count();
    let pins: Vec<_> = (0..frames as u64).map(|page| file.pin(page).unwrap()).collect();
    assert_eq!(file.pool().occupancy().pinned, pins.len());
}

/// Asserts that `result` is an error of this kind, and returns it.
#[track_caller]
pub(crate) fn fails<T>(result: Result<T>, kind: ErrorKind) -> Error {
    let Err(error) = result else { panic!("a success in place of {kind:?}") };
    assert_eq!(error.kind(), kind, "{error}");
    error
}

#[track_caller]
pub(crate) fn assert_says(error: &impl ToString, words: &str) {
    assert!(error.to_string().contains(words), "{:?} lacks {words:?}", error.to_string());
}

#[track_caller]
pub(crate) fn eventually(condition: impl Fn() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < FOR_EVER, "it never happened");
        thread::sleep(Duration::from_micros(200));
    }
}

/// Runs `action` on a thread that holds no guard.
pub(crate) fn elsewhere<T: Send>(action: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| scope.spawn(action).join().unwrap())
}

/// Panics without printing.
pub(crate) fn blow_up() -> ! {
    panic::resume_unwind(Box::new("on purpose"))
}

/// Panics while it holds `held`, and survives.
pub(crate) fn panic_holding<T>(held: T) {
    let unwind = panic::AssertUnwindSafe(move || {
        let _held = held;
        blow_up()
    });
    assert!(panic::catch_unwind(unwind).is_err());
}
