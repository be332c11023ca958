//! Reading a range of pages in order.

use std::iter::FusedIterator;
use std::ops::{Bound, Range, RangeBounds};

use super::file::page_range;
use crate::engine::{Caller, READ_BATCH};
use crate::sys::wake::yield_now;
use crate::{Error, ErrorKind, PoolFile, ReadGuard, Result, Ring, SendReadGuard};
use crate::{StoreErrorKind, Strategy};

/// The read-ahead window is read in quarters, but a small window in halves. A read of fewer pages
/// than this costs more in waking threads than it gains by overlapping.
const MIN_STEP: u64 = 64;

/// An executor can't interrupt a task, so an asynchronous scan yields after this many pages.
const PAGES_PER_YIELD: u32 = 32;

/// An iterator over a range of pages, which yields a read guard for each. See [`PoolFile::scan`].
///
/// After an error on one page, the scan continues with the next. It ends after reporting that the
/// range runs past the end of the file, or that the file is closed.
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is iterated"]
pub struct Scan<'a> {
    file: &'a PoolFile,
    ring: Option<Ring<'a>>,
    pages: Range<u64>,
    /// The first page that has not been read ahead.
    ahead: u64,
    /// How far beyond the current page to read.
    window: u64,
}

impl<'a> Scan<'a> {
    pub(crate) fn new(file: &'a PoolFile, pages: impl RangeBounds<u64>) -> Self {
        let (pages, frames) = (bounded(file, pages), file.pool().frame_count());
        if pages.end.saturating_sub(pages.start) > frames as u64 / 4 {
            return Self::through(file.ring(Strategy::BulkRead), pages);
        }
        let window = (Strategy::BulkRead.bytes() / file.pool().page_size()).min(frames / 8) as u64;
        Self { file, ring: None, ahead: pages.start, pages, window }
    }

    pub(crate) fn through(ring: Ring<'a>, pages: impl RangeBounds<u64>) -> Self {
        let (file, pages) = (ring.file, bounded(ring.file, pages));
        // Leave one frame for the previous page, whose guard the caller may still hold.
        let window = ring.frame_count() as u64 - 1;
        Self { file, ring: Some(ring), ahead: pages.start, pages, window }
    }

    /// Keeps the window full, in steps that are large enough to merge and small enough to overlap.
    fn read_ahead(&mut self, current: u64, caller: Caller) {
        // The pool may have shrunk.
        self.window = self.window.min(match &self.ring {
            Some(ring) => ring.frame_count() as u64 - 1,
            None => self.file.pool().frame_count() as u64 / 8,
        });
        let step =
            (self.window / 2).min(MIN_STEP.max((self.window + 1) / 4)).min(READ_BATCH as u64);
        self.ahead = self.ahead.max(current);
        while step > 0 && self.ahead < self.pages.end && self.ahead - current + step <= self.window
        {
            let pages = self.ahead..self.ahead.saturating_add(step).min(self.pages.end);
            self.ahead = pages.end;
            let ring = self.ring.as_mut().map(|ring| &mut ring.slots);
            if let Some(refused) =
                self.file.engine().read_ahead(self.file.attachment(), pages, ring, caller)
            {
                self.ahead = refused;
                return;
            }
        }
    }

    /// Moves on from the current page, whose request has ended with `error` or without. Returns
    /// false if that page is free, and so is not reported.
    fn advance(&mut self, error: Option<&Error>) -> bool {
        self.pages.start += 1;
        match error.map(Error::kind) {
            Some(ErrorKind::Store(StoreErrorKind::NotAllocated)) => {
                self.pages.start = skip_free(self.file, self.pages.clone());
                return false;
            }
            Some(ErrorKind::Store(StoreErrorKind::OutOfRange) | ErrorKind::Closed) => {
                self.pages = 0..0;
            }
            _ => {}
        }
        true
    }

    /// Reads the next pages in one batch if no I/O thread has started on them. It leaves half of
    /// the window to those threads, so that their reads overlap with this one.
    fn catch_up(&self, current: u64) {
        let (engine, file) = (self.file.engine(), self.file.attachment());
        if engine.find_queued(file.page(current)).is_some() {
            let end = current.saturating_add(self.window.div_ceil(2).max(1));
            engine.take_over_run(file, current..end.min(self.pages.end));
        }
    }
}

fn bounded(file: &PoolFile, pages: impl RangeBounds<u64>) -> Range<u64> {
    let is_open_ended = pages.end_bound() == Bound::Unbounded;
    let pages = page_range(pages);
    // A closed file has no page count. The request for the first page will report that it is
    // closed.
    match file.attachment().page_count() {
        Ok(count) if is_open_ended => pages.start..count,
        _ => pages,
    }
}

/// Returns where a scan of `pages` resumes. That is not past the end of the file, so that a range
/// which runs past it is still reported. An error is left for the next request to meet.
fn skip_free(file: &PoolFile, pages: Range<u64>) -> u64 {
    let next = file.attachment().with_store(None, |store| {
        let end = pages.end.min(store.page_count());
        Ok(store.first_allocated(pages.start..end).unwrap_or(end))
    });
    next.unwrap_or(0).max(pages.start)
}

impl<'a> Iterator for Scan<'a> {
    type Item = Result<ReadGuard<'a>>;

    fn next(&mut self) -> Option<Self::Item> {
        while !self.pages.is_empty() {
            let number = self.pages.start;
            self.read_ahead(number, Caller::Thread);
            self.catch_up(number);
            let page = match &mut self.ring {
                Some(ring) => ring.read(number),
                None => self.file.read(number),
            };
            if self.advance(page.as_ref().err()) {
                return Some(page);
            }
        }
        self.ring = None;
        None
    }
}

impl FusedIterator for Scan<'_> {}

/// A [`Scan`] for a task. See [`PoolFile::scan_async`].
#[derive(Debug)]
#[must_use = "a scan reads nothing until it is asked for a page"]
pub struct AsyncScan<'a> {
    scan: Scan<'a>,
    pages_since_yield: u32,
}

impl<'a> AsyncScan<'a> {
    pub(crate) fn new(scan: Scan<'a>) -> Self {
        Self { scan, pages_since_yield: 0 }
    }

    /// Returns the next page, or `None` at the end. If the future is dropped, the scan stays where
    /// it was. Now and then it lets other tasks run, even if all its pages are resident.
    pub async fn next(&mut self) -> Option<Result<SendReadGuard<'a>>> {
        let scan = &mut self.scan;
        while !scan.pages.is_empty() {
            if self.pages_since_yield == PAGES_PER_YIELD {
                self.pages_since_yield = 0;
                yield_now().await;
            }
            let (file, number) = (scan.file, scan.pages.start);
            scan.read_ahead(number, Caller::Task);
            let page = match &mut scan.ring {
                Some(ring) => file.read_via_async(number, Some(&mut ring.slots)).await,
                None => file.read_async(number).await,
            };
            self.pages_since_yield += 1;
            if scan.advance(page.as_ref().err()) {
                return Some(page);
            }
        }
        scan.ring = None;
        None
    }
}
