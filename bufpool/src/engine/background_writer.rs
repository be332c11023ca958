//! The background writer, which writes back the likely next victims so that a miss seldom waits for
//! a write.
//!
//! It works in *rounds*, at the pace of the evictions. A round lists the dirty pages among the next
//! victims, and makes one batch for each file that will soon need one. The last idle thread starts
//! another before it writes, so that one batch's sync overlaps with the next batch.

mod plan;

use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::thread::{self, Scope};
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use self::plan::{Plan, Victim};
use super::Engine;
use super::checkpoint::ALL_PAGES;
use crate::directory::PageInFrame;
use crate::frame::has_passed;
use crate::os::thread_builder;
use crate::stats::Counter;
use crate::sys::sync::{Condvar, Mutex, MutexGuard};

/// The bounds on how many victims a round looks ahead. The depth never exceeds a quarter of the
/// pool either. The upper bound keeps a partition's lock from being held for long.
const MIN_DEPTH: usize = 256;
const MAX_DEPTH: usize = 4096;

/// A round starts each time that misses have evicted one in this many of the pages that the last
/// one inspected.
const ROUNDS_PER_DEPTH: usize = 4;

/// If pages were left for a later round, that round starts after this long even without evictions.
const RETRY_DEFERRED: Duration = Duration::from_millis(100);

/// Writers leave this many write buffers to the misses, even if their files have stalled.
const BUFFERS_FOR_MISSES: usize = 2;

/// Each batch costs a sync, so a writer that is behind adds other dirty pages of the same file to a
/// batch of fewer pages than this. It inspects twice as many.
const SMALL_BATCH: usize = 64;

pub(crate) struct BackgroundWriter {
    cleans_ahead: bool,
    max_dirty_age: Option<Duration>,
    /// The evictions that remain until the next round. Threads race on it, which at worst shifts a
    /// round.
    countdown: CachePadded<AtomicUsize>,
    /// What has happened since the last round.
    fell_behind: AtomicBool,
    has_flushed_log: AtomicBool,
    shared: Mutex<Shared>,
    changed: Condvar,
}

/// What the writer's threads share.
#[derive(Default)]
struct Shared {
    is_round_due: bool,
    next_round_by: Option<Instant>,
    is_stopping: bool,
    /// How many victims a round looks ahead.
    depth: usize,
    /// Whether the last round found the writer behind the misses.
    is_behind: bool,
    plan: Plan,
    /// The threads that have been started besides the first, and how many of all are asleep.
    helpers: usize,
    idle: usize,
}

impl BackgroundWriter {
    pub(super) fn new(cleans_ahead: bool, max_dirty_age: Option<Duration>) -> Self {
        Self {
            cleans_ahead,
            max_dirty_age,
            countdown: CachePadded::new(AtomicUsize::new(0)),
            fell_behind: AtomicBool::new(false),
            has_flushed_log: AtomicBool::new(false),
            shared: Mutex::default(),
            changed: Condvar::default(),
        }
    }

    pub(crate) fn has_work(&self) -> bool {
        self.cleans_ahead || self.max_dirty_age.is_some()
    }

    pub(super) fn note_eviction(&self) {
        match self.countdown.load(Relaxed) {
            _ if !self.cleans_ahead => {}
            0 => {
                let mut shared = self.shared.lock();
                self.countdown.store(shared.depth / ROUNDS_PER_DEPTH, Relaxed);
                shared.is_round_due = true;
                drop(shared);
                self.changed.notify_one();
            }
            left => self.countdown.store(left - 1, Relaxed),
        }
    }

    pub(super) fn note_dirty_victim(&self) {
        self.fell_behind.store(true, Relaxed);
    }

    pub(crate) fn stop(&self) {
        self.shared.lock().is_stopping = true;
        self.changed.notify_all();
    }
}

impl Engine {
    /// The main loop of the background writer's first thread.
    pub(crate) fn serve_writes(&self) {
        thread::scope(|scope| self.run_writer(scope, self.background_writer.max_dirty_age));
    }

    fn run_writer<'a>(&'a self, scope: &'a Scope<'a, '_>, max_dirty_age: Option<Duration>) {
        let writer = &self.background_writer;
        // Sweeping twice in each period gives a page that was latched a second chance.
        let next_sweep = || max_dirty_age.and_then(|age| Instant::now().checked_add(age / 2));
        let (mut sweep_at, mut victims, mut batch) = (next_sweep(), Vec::new(), Vec::new());
        let mut shared = writer.shared.lock();
        while !shared.is_stopping {
            if std::mem::take(&mut shared.is_round_due) || has_passed(shared.next_round_by) {
                shared = self.plan_round(shared, &mut victims);
            }
            if has_passed(sweep_at) {
                drop(shared);
                sweep_at = next_sweep();
                self.clean_all();
                shared = writer.shared.lock();
            }
            let (most, writers) = (self.staging.large.capacity(), self.max_writers());
            if let Some(file) = shared.plan.start_batch(&mut batch, most, writers) {
                let (is_behind, overdue_lsn) = (shared.is_behind, shared.plan.overdue_lsn(file));
                self.hand_over(shared, scope);
                let has_deferred = self.write_ahead(file, &mut batch, is_behind, overdue_lsn);
                shared = writer.shared.lock();
                shared.plan.end_batch(file);
                if has_deferred {
                    shared.next_round_by.get_or_insert_with(|| Instant::now() + RETRY_DEFERRED);
                }
            } else if !shared.is_round_due && !shared.is_stopping {
                let deadline = sweep_at.into_iter().chain(shared.next_round_by).min();
                shared.idle += 1;
                shared = writer.changed.wait(shared, deadline);
                shared.idle -= 1;
            }
        }
    }

    /// Lists the next victims. The depth doubles if the writer is behind, or if it has had to flush
    /// a log, which a page that waits longer may not need. Otherwise the depth decays.
    fn plan_round<'a>(
        &'a self,
        mut shared: MutexGuard<'a, Shared>,
        victims: &mut Vec<Victim>,
    ) -> MutexGuard<'a, Shared> {
        let (writer, frames, last) = (&self.background_writer, self.frames(), shared.depth);
        shared.is_behind = writer.fell_behind.swap(false, Relaxed) || shared.plan.has_backlog();
        let grows = writer.has_flushed_log.swap(false, Relaxed) || shared.is_behind;
        let wanted = if grows { 2 * last } else { last - last / 64 };
        let depth = wanted.max(MIN_DEPTH).min((frames.count() / 4).clamp(1, MAX_DEPTH));
        (shared.depth, shared.next_round_by) = (depth, None);
        drop(shared);
        victims.clear();
        victims.reserve(MAX_DEPTH);
        self.directory.dirty_victims(depth, |page, frame, urgency| {
            // A page that is only being written is in an earlier batch.
            if frames.header(frame).state().is_dirty() {
                victims.push(Victim { urgency, page, frame, lsn: frames.lsns(frame).page_lsn() });
            }
        });
        let highest_lsns = plan::arrange(victims);
        let mut shared = writer.shared.lock();
        shared.plan.replace(victims, highest_lsns);
        shared
    }

    /// This falls when the pool shrinks, so some threads may have to stay idle.
    fn max_writers(&self) -> usize {
        self.staging.buffers() - BUFFERS_FOR_MISSES
    }

    /// Makes sure that another thread is there for the next batch or round.
    fn hand_over<'a>(&'a self, mut shared: MutexGuard<'_, Shared>, scope: &'a Scope<'a, '_>) {
        if shared.idle > 0 {
            if shared.plan.has_batch() {
                self.background_writer.changed.notify_one();
            }
        } else if 1 + shared.helpers < self.max_writers() {
            shared.helpers += 1;
            drop(shared);
            // If the system has no thread to give, the others do its work.
            let work = || self.run_writer(scope, None);
            _ = thread_builder("bufpool-write").spawn_scoped(scope, work);
        }
    }

    /// Writes some next victims of one file. It leaves out those that would need a log flush, which
    /// a commit may soon make anyway, unless the log is still not durable up to `overdue_lsn`.
    /// Returns whether it left any out.
    fn write_ahead(
        &self,
        file: u32,
        pages: &mut Vec<PageInFrame>,
        is_behind: bool,
        overdue_lsn: u64,
    ) -> bool {
        let Some(file) = &self.directory.file(file) else { return false };
        // If the log can't be asked, the write will meet that error too.
        let (durable_lsn, listed) = (file.ask_durable_lsn().unwrap_or(u64::MAX), pages.len());
        let is_durable = |frame| self.frames().lsns(frame).page_lsn() <= durable_lsn;
        if overdue_lsn > durable_lsn {
            self.background_writer.has_flushed_log.store(true, Relaxed);
        } else {
            pages.retain(|&(_, frame)| is_durable(frame));
        }
        let has_deferred = pages.len() < listed;
        if is_behind && (1..SMALL_BATCH).contains(&pages.len()) {
            self.directory.some_resident(file, 2 * SMALL_BATCH, |number, frame| {
                let other = self.frames().at(frame);
                if other.state().is_dirty() && other.is_evictable() && is_durable(frame) {
                    pages.push((number, frame));
                }
            });
            pages.sort_unstable();
            pages.dedup();
        }
        let pages = pages.iter().copied();
        self.note_outcome(self.write_file_pages(file, pages, Counter::BackgroundWrites));
        has_deferred
    }

    fn clean_all(&self) {
        if self.frames().dirty().len() > 0 {
            for file in self.directory.files() {
                let pages = self.directory.unwritten(&file, ALL_PAGES);
                self.note_outcome(self.write_file_pages(&file, pages, Counter::BackgroundWrites));
            }
        }
    }
}
