//! An attached file. Every call to its store and to its log goes through this module.

mod backing;
mod durability;
mod fence;
mod io_share;
mod ownership;
mod task_loads;
mod wal;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::sync::atomic::Ordering::{Acquire, Relaxed};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};
use std::sync::{Arc, Weak};
use std::time::Instant;

use crossbeam_utils::CachePadded;

use self::backing::{Backing, BackingLock};
use self::durability::Durability;
use self::fence::Fence;
pub(crate) use self::io_share::{IoShare, IoUsage};
pub(crate) use self::ownership::Ownership;
use self::task_loads::TaskLoads;
pub use self::wal::WriteAheadLog;
use crate::id::{FrameId, PageId};
use crate::os::{INHERITED, Process, contain};
use crate::policy::StreamDetector;
use crate::stats::{Counter, Counters};
use crate::sys::sync::{Mutex, MutexGuard};
use crate::{Error, ErrorKind, PageRead, PageStore, PageWrite, PendingRead, Result};
use crate::{StoreError, StoreErrorKind};

/// The write-through that tasks have left to an I/O thread.
#[derive(Default)]
pub(crate) struct DeferredWrites {
    /// A page stays here until it has been written, so that a sync need not rely on that thread.
    pub(crate) pages: BTreeSet<u64>,
    /// Whether a job to write them is queued.
    pub(crate) has_job: bool,
}

pub(crate) struct Attachment {
    /// The pool never reuses an id, so a closed handle can't reach another file's pages.
    pub(crate) id: u32,
    pub(crate) payload_size: usize,
    pub(crate) is_read_only: bool,
    pub(crate) is_logged: bool,
    pub(crate) writes_through: bool,
    pub(crate) path: PathBuf,
    pub(crate) counters: Counters,
    pub(crate) fence: Fence,
    /// For each partition, the directory's reference to the list of this file's frames there.
    pub(crate) frame_lists: Box<[AtomicU32]>,
    /// Held during a walk of those lists.
    pub(crate) frame_list_walk: Mutex<()>,
    pub(crate) io_share: CachePadded<IoShare>,
    pub(crate) task_loads: CachePadded<TaskLoads>,
    /// The numbers and frames of its dirty pages that tasks' misses wait to write and evict.
    pub(crate) queued_victims: Mutex<BTreeSet<(u64, FrameId)>>,
    pub(crate) deferred_writes: Mutex<DeferredWrites>,
    cached_reads_to_skip: CachePadded<AtomicU32>,
    /// `None` if automatic read-ahead is off.
    streams: Option<Box<Mutex<StreamDetector>>>,
    /// How far the log was durable when it was last asked.
    durable_lsn: AtomicU64,
    /// The highest LSN that a guard has reported, or a lower one if threads have raced.
    reported_lsn: CachePadded<AtomicU64>,
    durability: Durability,
    is_closed: AtomicBool,
    process: Process,
    backing: BackingLock,
    this: Weak<Self>,
}

impl Attachment {
    pub(crate) fn new(
        id: u32,
        store: Box<dyn PageStore>,
        ownership: Ownership,
        log: Option<Arc<dyn WriteAheadLog>>,
        writes_through: bool,
        reads_ahead: bool,
        frame_lists: usize,
    ) -> Arc<Self> {
        Arc::new_cyclic(|this| Self {
            id,
            payload_size: store.payload_size().min(store.page_size()),
            is_read_only: store.is_read_only(),
            is_logged: log.is_some(),
            writes_through,
            path: store.path().map_or_else(|| format!("file {id}").into(), PathBuf::from),
            counters: Counters::default(),
            fence: Fence::default(),
            frame_lists: std::iter::repeat_with(AtomicU32::default).take(frame_lists).collect(),
            frame_list_walk: Mutex::default(),
            io_share: CachePadded::default(),
            task_loads: CachePadded::default(),
            queued_victims: Mutex::default(),
            deferred_writes: Mutex::default(),
            cached_reads_to_skip: CachePadded::default(),
            streams: reads_ahead.then(Box::default),
            durable_lsn: AtomicU64::new(log.as_ref().map_or(0, |log| log.durable_lsn())),
            reported_lsn: CachePadded::default(),
            durability: Durability::default(),
            is_closed: AtomicBool::new(false),
            process: Process::current(),
            backing: BackingLock::new(Backing { _ownership: ownership, store, log }),
            this: Weak::clone(this),
        })
    }

    pub(crate) fn to_arc(&self) -> Arc<Self> {
        self.this.upgrade().expect("the caller's reference comes from an `Arc`")
    }

    #[inline]
    pub(crate) fn page(&self, number: u64) -> PageId {
        PageId::new(self.id, number)
    }

    /// The stream detector, unless read-ahead is off or another thread is using it (rule 3).
    #[inline]
    pub(crate) fn try_streams(&self) -> Option<MutexGuard<'_, StreamDetector>> {
        self.streams.as_ref()?.try_lock()
    }

    /// Drops the store and the log, once the calls in progress have returned (rule 11).
    pub(crate) fn release(&self) {
        self.backing.close();
    }

    #[inline(always)]
    fn with_backing<T>(
        &self,
        page: Option<u64>,
        call: impl FnOnce(&Backing) -> Result<T>,
    ) -> Result<T> {
        self.require_open()?;
        let outcome = self.backing.with(call).ok_or_else(|| self.closed())?;
        outcome.map_err(|error| error.at(&self.path, page))
    }

    /// Calls the store. If the store panics, that becomes an error and is handled like any other.
    #[inline(always)]
    pub(crate) fn with_store<T>(
        &self,
        page: Option<u64>,
        call: impl FnOnce(&dyn PageStore) -> Result<T, StoreError>,
    ) -> Result<T> {
        self.with_backing(page, |backing| {
            Ok(contain(|| call(&*backing.store)).unwrap_or_else(|panic| {
                Err(StoreError::new(StoreErrorKind::Io, format!("the store panicked: {panic}")))
            })?)
        })
        .map_err(|error| self.after_store_error(error))
    }

    /// A store may sync within any call, as torn-write protection does (rule 6).
    fn after_store_error(&self, error: Error) -> Error {
        match error.kind() {
            ErrorKind::Store(StoreErrorKind::SyncFailed) => self.after_failed_sync(error),
            _ => error,
        }
    }

    pub(crate) fn page_count(&self) -> Result<u64> {
        self.with_store(None, |store| Ok(store.page_count()))
    }

    pub(crate) fn is_allocated(&self, number: u64) -> Result<bool> {
        self.with_store(None, |store| Ok(store.is_allocated(number)))
    }

    pub(crate) fn require_allocated(&self, number: u64) -> Result<()> {
        self.with_store(Some(number), |store| match store.is_allocated(number) {
            true => Ok(()),
            false if number < store.page_count() => Err(StoreError::new(
                StoreErrorKind::NotAllocated,
                "the page is free; allocate it first",
            )),
            false => {
                let message = format!("out of range: the file has {} pages", store.page_count());
                Err(StoreError::new(StoreErrorKind::OutOfRange, message))
            }
        })
    }

    /// Call this before taking any lock, because a child of `fork` must take none (rule 12).
    #[inline]
    pub(crate) fn require_open(&self) -> Result<()> {
        self.require_same_process()?;
        if self.is_closed.load(Acquire) { Err(self.closed()) } else { Ok(()) }
    }

    /// For callers that have a pin or a guard, and so know that the file has not been closed.
    #[inline]
    pub(crate) fn require_same_process(&self) -> Result<()> {
        if self.process.is_current() {
            Ok(())
        } else {
            Err(self.error(ErrorKind::Closed, None, INHERITED))
        }
    }

    #[inline]
    pub(crate) fn require_writable(&self) -> Result<()> {
        if self.is_read_only { Err(self.read_only()) } else { Ok(()) }
    }

    pub(crate) fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        let only = if let [page] = pages { Some(page.number) } else { None };
        let read_before = self.counters.add(Counter::PagesRead, pages.len() as u64);
        let start = crate::stats::is_timed(read_before, pages.len()).then(Instant::now);
        let outcome = self.with_store(only, |store| store.read(pages));
        if let Some(start) = start {
            self.counters.reads.record(start.elapsed());
        }
        // A failed sync may have lost writes, so what was read may be an old version (rule 6).
        self.require_no_failed_sync().and(outcome)
    }

    /// Like [`read`](Self::read), but only if the store need not wait. Returns whether it has read
    /// the pages.
    pub(crate) fn read_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        let is_read = self.with_store(None, |store| Ok(store.read_cached(pages))).unwrap_or(false)
            && self.require_no_failed_sync().is_ok();
        if is_read {
            self.counters.add(Counter::PagesRead, pages.len() as u64);
        }
        is_read
    }

    /// Like [`read_cached`](Self::read_cached), but after a failure it skips the next few calls.
    /// Linux starts the disk read when such a call fails, and a poll should seldom do that work.
    pub(crate) fn read_if_likely_cached(&self, pages: &mut [PageRead<'_>]) -> bool {
        const SKIPS_AFTER_FAILURE: u32 = 63;
        let skips = match self.cached_reads_to_skip.load(Relaxed).checked_sub(1) {
            None if self.read_cached(pages) => return true,
            left => left.unwrap_or(SKIPS_AFTER_FAILURE),
        };
        self.cached_reads_to_skip.store(skips, Relaxed);
        false
    }

    /// Offers `read` to the store. If the store panics or is closed, that declines it.
    pub(crate) fn start_read(&self, read: Box<dyn PendingRead>) {
        _ = self.with_store(None, |store| {
            store.start_read(read);
            Ok(())
        });
    }

    /// Accounts for a read that was [started](Self::start_read) at `start`, and has given `lsn`.
    pub(crate) fn end_read(
        &self,
        number: u64,
        start: Instant,
        lsn: Result<u64, StoreError>,
    ) -> Result<u64> {
        if crate::stats::is_timed(self.counters.add(Counter::PagesRead, 1), 1) {
            self.counters.reads.record(start.elapsed());
        }
        let lsn = lsn.map_err(|error| Error::from(error).at(&self.path, Some(number)));
        let lsn = lsn.map_err(|error| self.after_store_error(error));
        // A failed sync may have lost writes, so what was read may be an old version (rule 6).
        self.require_no_failed_sync().and(lsn)
    }

    /// Pages reach the store only through this call, so it enforces the WAL rule (rule 5).
    pub(crate) fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        self.require_no_failed_sync()?;
        self.flush_log(pages.iter().map(|page| page.lsn).max().unwrap_or(0))?;
        let (first, start) = (pages.first().map(|page| page.number), Instant::now());
        let outcome = self.with_store(first, |store| store.write(pages));
        self.counters.writes.record(start.elapsed());
        outcome
    }
}

/// Errors that name this file.
impl Attachment {
    #[cold]
    pub(crate) fn error(
        &self,
        kind: ErrorKind,
        page: Option<u64>,
        message: impl Into<String>,
    ) -> Error {
        Error::new(kind, message).at(&self.path, page)
    }

    pub(crate) fn closed(&self) -> Error {
        self.error(ErrorKind::Closed, None, "the file is closed; attach it again to use it")
    }

    pub(crate) fn in_use(&self, number: u64) -> Error {
        self.error(ErrorKind::InUse, Some(number), "it has a guard or a pin; drop them all first")
    }

    #[cold]
    fn read_only(&self) -> Error {
        self.error(
            ErrorKind::Store(StoreErrorKind::ReadOnly),
            None,
            "the file was opened read-only",
        )
    }
}
