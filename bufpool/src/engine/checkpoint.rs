//! Flushes and checkpoints, which write every earlier change while readers and writers continue.

use std::ops::Range;
use std::panic::resume_unwind;
use std::thread;

use super::write_back::{Batch, Skip};
use super::{Caller, Engine, latch_error};
use crate::attachment::Attachment;
use crate::directory::PageInFrame;
use crate::frame::{Flush, LatchConflict, WaitMode};
use crate::id::min_lsn;
use crate::os::thread_builder;
use crate::stats::Counter;
use crate::{Error, ErrorKind, Result, StoreErrorKind};

pub(super) const ALL_PAGES: Range<u64> = 0..u64::MAX;

impl Engine {
    pub(crate) fn flush(&self, file: &Attachment, pages: Range<u64>) -> Result<()> {
        let skipped = self.write_all(file, pages, self.wait_mode_for_writers(Caller::Thread))?;
        // A failed sync may have lost the writes of pages that now look clean (rule 6).
        file.require_no_failed_sync()?;
        skipped.map_or(Ok(()), Err)
    }

    pub(crate) fn checkpoint(&self, file: &Attachment, caller: Caller) -> Result<()> {
        let skipped = self.write_for_sync(file, self.wait_mode_for_writers(caller))?;
        // Sync even if nothing was dirty, because evictions write without syncing.
        file.sync()?;
        skipped.map_or(Ok(()), Err)
    }

    /// Checkpoints every file, and returns the most severe error.
    pub(crate) fn checkpoint_all(&self, caller: Caller) -> Result<()> {
        self.require_same_process()?;
        let failures = self.directory.files().into_iter().filter_map(|file| {
            let error = self.checkpoint(&file, caller).err()?;
            (error.kind() != ErrorKind::Closed || file.lost_changes()).then_some(error)
        });
        let most_severe = failures.min_by_key(|error| match error.kind() {
            ErrorKind::Store(StoreErrorKind::SyncFailed) => 0,
            ErrorKind::HeldBack => 2,
            _ => 1,
        });
        most_severe.map_or(Ok(()), Err)
    }

    /// Writes all dirty pages of a file. If the disk is full, it syncs and tries once more, because
    /// freed and truncated pages return their space only with a sync.
    pub(super) fn write_for_sync(
        &self,
        file: &Attachment,
        wait_mode: impl Fn() -> WaitMode,
    ) -> Result<Option<Error>> {
        match self.write_all(file, ALL_PAGES, &wait_mode) {
            Err(error) if error.kind() == ErrorKind::Store(StoreErrorKind::Full) => {
                file.sync()?;
                self.write_all(file, ALL_PAGES, wait_mode)
            }
            outcome => outcome,
        }
    }

    /// If the caller holds a guard, a writer may be waiting for it, so the wait must time out
    /// (rule 9).
    pub(super) fn wait_mode_for_writers(&self, caller: Caller) -> impl Fn() -> WaitMode {
        let may_deadlock = caller == Caller::Task || self.frames().caller_may_hold_latch();
        move || if may_deadlock { self.wait_with_timeout() } else { WaitMode::Unlimited }
    }

    fn write_all(
        &self,
        file: &Attachment,
        pages: Range<u64>,
        wait_mode: impl Fn() -> WaitMode,
    ) -> Result<Option<Error>> {
        file.require_open()?;
        let pending = self.directory.unwritten(file, pages);
        self.write_listed(file, pending, wait_mode, Counter::CheckpointWrites)
    }

    /// Writes the dirty ones among the sorted pages. If it had to skip a page but wrote all others,
    /// it returns `Ok` with the reason.
    pub(super) fn write_listed(
        &self,
        file: &Attachment,
        mut pending: Vec<PageInFrame>,
        wait_mode: impl Fn() -> WaitMode,
        counter: Counter,
    ) -> Result<Option<Error>> {
        let mut skipped = None;
        if self.io_queue.writes_behind && pending.len() >= 2 * self.staging.large.capacity() {
            pending = self.write_halves(file, &pending, &mut skipped, counter)?;
        }
        let mut next = 0;
        // The first pass writes the pages that are not busy. Each later pass starts by waiting for
        // one page, while it holds nothing that the page's writer could need (rule 9).
        let mut awaited = None;
        while next < pending.len() || awaited.is_some() {
            pending =
                self.write_pass(file, awaited.take(), &pending[next..], &mut skipped, counter)?;
            next = 0;
            while awaited.is_none()
                && let Some(&(number, frame)) = pending.get(next)
            {
                next += 1;
                let acquire = |wait_mode| {
                    Flush::acquire(self.frames().at(frame), file.page(number), wait_mode)
                };
                // The timeout applies to waiting for users, not to waiting for a slow disk.
                let outcome = match acquire(wait_mode()) {
                    Err(LatchConflict::TimedOut) => acquire(WaitMode::ForIo),
                    outcome => outcome,
                };
                match outcome {
                    Ok(flush) => awaited = flush.is_dirty().then_some((number, flush)),
                    Err(LatchConflict::WrongPage | LatchConflict::Queued) => {}
                    Err(conflict) => note_conflict(&mut skipped, file, number, conflict),
                }
            }
        }
        // A page that has left its frame was written, unless the file was abandoned meanwhile.
        file.require_open().map(|()| skipped)
    }

    /// Runs one pass on two threads, so that one copies and checksums pages while the other waits
    /// for the disk. Returns the pages that are still to be written, which is all of them if no
    /// thread could be started.
    fn write_halves(
        &self,
        file: &Attachment,
        pages: &[PageInFrame],
        skipped: &mut Option<Error>,
        counter: Counter,
    ) -> Result<Vec<PageInFrame>> {
        let (lower, upper) = pages.split_at(pages.len() / 2);
        let write_upper = || {
            let mut skipped = None;
            self.write_pass(file, None, upper, &mut skipped, counter).map(|busy| (busy, skipped))
        };
        thread::scope(|scope| {
            let Ok(helper) = thread_builder("bufpool-flush").spawn_scoped(scope, write_upper)
            else {
                return Ok(pages.to_vec());
            };
            let lower = self.write_pass(file, None, lower, skipped, counter);
            let upper = helper.join().unwrap_or_else(|panic| resume_unwind(panic));
            let (busy, (also_busy, also_skipped)) = (lower?, upper?);
            if let Some(error) = also_skipped {
                note_reason(skipped, || error);
            }
            Ok([busy, also_busy].concat())
        })
    }

    /// Writes `first` and then `pages`, and returns those that were busy.
    fn write_pass<'a>(
        &'a self,
        file: &'a Attachment,
        first: Option<(u64, Flush<'a>)>,
        pages: &[PageInFrame],
        skipped: &mut Option<Error>,
        counter: Counter,
    ) -> Result<Vec<PageInFrame>> {
        let is_small = pages.len() < self.staging.small.capacity();
        let new_batch = || {
            let buffer =
                if is_small { self.staging.small.borrow() } else { self.staging.borrow_any() };
            Batch::new(self.frames(), file, buffer)
        };
        let mut batch = new_batch();
        let mut busy = Vec::new();
        let mut note = |page: PageInFrame, outcome: Result<(), Skip>| match outcome {
            Ok(()) => {}
            Err(Skip::Busy) => busy.push(page),
            Err(Skip::Poisoned) => note_conflict(skipped, file, page.0, LatchConflict::Poisoned),
            Err(Skip::NoSteal) => _ = skipped.get_or_insert_with(|| no_steal_error(file, page.0)),
        };
        if let Some((number, flush)) = first {
            note((number, flush.frame().id()), batch.add(number, flush));
        }
        for &page in pages {
            if batch.is_full() {
                batch.write(counter)?;
                // A large buffer may have come free.
                drop(batch);
                batch = new_batch();
            }
            note(page, batch.try_add(page));
        }
        batch.write(counter)?;
        Ok(busy)
    }

    /// The lowest LSN that recovery would need if the system crashed now.
    pub(crate) fn redo_point(&self, file: &Attachment) -> Result<u64> {
        // A change's LSN moves from the log to a frame, and from there to the file's unsynced
        // writes. Inspecting the three in that same order can't miss one.
        let beyond_log = file.ask_durable_lsn()?.saturating_add(1);
        let unwritten = self.directory.unwritten_in_any_order(file, ALL_PAGES).into_iter();
        let in_frames = unwritten.filter_map(|(number, frame)| {
            let oldest = self.frames().lsns(frame).oldest_rec_lsn();
            // By now the frame may hold a page of another file, with another log.
            self.frames().header(frame).holds(file.page(number)).then_some(oldest)
        });
        let oldest = in_frames.fold(beyond_log, min_lsn);
        Ok(min_lsn(oldest, file.oldest_unsynced()?))
    }
}

fn note_conflict(
    skipped: &mut Option<Error>,
    file: &Attachment,
    number: u64,
    conflict: LatchConflict,
) {
    note_reason(skipped, || latch_error(file, number, conflict));
}

/// Keeps the first reason, except that a no-steal page is routine and must not hide any other.
fn note_reason(skipped: &mut Option<Error>, reason: impl FnOnce() -> Error) {
    if skipped.as_ref().is_none_or(|error| error.kind() == ErrorKind::HeldBack) {
        *skipped = Some(reason());
    }
}

fn no_steal_error(file: &Attachment, number: u64) -> Error {
    file.error(
        ErrorKind::HeldBack,
        Some(number),
        "it was not written, because it has a no-steal pin; end its transaction or drop the pin",
    )
}
