//! Taking over and cancelling queued loads. They are only hints, so nobody waits for one.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use super::read_ahead::Loads;
use super::{Contents, Engine, Request};
use crate::attachment::Attachment;
use crate::directory::{Loading, PageInFrame};
use crate::frame::{Claim, Frame, LatchConflict};
use crate::id::PageId;

/// The most pages that a request takes over for a reader that seems to be sequential.
const SEQUENTIAL_BATCH: usize = 64;
/// The most loads that one miss cancels. The misses that follow use the frames without a search.
const CANCEL_BATCH: usize = 64;
/// The most frames that a miss inspects for loads to cancel, if it can do without them.
const CANCEL_SEARCH: usize = 1024;

/// Taking over.
impl Engine {
    /// The frame in which the load of `page` was queued a moment ago.
    #[inline]
    pub(crate) fn find_queued(&self, page: PageId) -> Option<Frame<'_>> {
        self.directory.find(page).filter(|frame| frame.state().is_queued())
    }

    /// Takes the load of `page`, if it is queued.
    pub(super) fn take_queued(&self, page: PageId) -> Option<Loading<'_>> {
        let loading = self.directory.dequeue(self.find_queued(page)?.id())?;
        // Since the lookup, the frame may have been queued for another page. That load is then
        // cancelled, because an I/O thread may just have passed over it.
        (loading.page() == page).then_some(loading)
    }

    /// Deals with the queued load that `request` has met. The request then tries again, and is
    /// counted as if an I/O thread had read the page.
    #[cold]
    #[inline(never)]
    pub(super) fn take_over_for(&self, request: Request<'_>) {
        let Request { file, number, contents, .. } = request;
        if contents != Contents::Stored {
            return drop(self.take_queued(file.page(number)));
        }
        // A random request should not pay for its neighbours, nor a sequential one go page by page.
        let previous = number.checked_sub(1).and_then(|it| self.directory.find(file.page(it)));
        let is_sequential = previous.is_some_and(|frame| !frame.state().is_prefetched());
        let count = if is_sequential { self.pool_fraction(8, SEQUENTIAL_BATCH) } else { 1 };
        self.take_over_run(file, number..number.saturating_add(count as u64));
    }

    /// Reads, in one batch, the queued ones among `pages`. It stops at a page that another thread
    /// is reading, so that the two don't take alternate pages.
    #[inline(never)]
    pub(crate) fn take_over_run(&self, file: &Attachment, pages: Range<u64>) {
        let mut loads = Loads::new();
        for page in pages.take(loads.capacity()).map(|number| file.page(number)) {
            match self.take_queued(page) {
                Some(loading) => loads.push(loading),
                None if self.directory.find(page).is_some_and(|it| it.state().is_claimed()) => {
                    break;
                }
                None => {}
            }
        }
        self.complete_ahead(file, &mut loads);
    }

    /// Reads the queued ones among `pages` in batches, and returns whether there were any.
    #[inline(never)]
    pub(super) fn take_over_all(&self, file: &Attachment, pages: &[u64]) -> bool {
        let mut queued = pages.iter().filter_map(|&number| self.take_queued(file.page(number)));
        let (mut loads, mut has_read) = (Loads::new(), false);
        loop {
            loads.extend(queued.by_ref().take(loads.capacity()));
            if loads.is_empty() {
                return has_read;
            }
            has_read |= self.complete_ahead(file, &mut loads);
        }
    }

    /// One in `parts` of the pool's frames, but at least 1 and at most `most`.
    fn pool_fraction(&self, parts: usize, most: usize) -> usize {
        (self.frames().count() / parts).clamp(1, most)
    }
}

/// Cancelling.
impl Engine {
    /// Lists the resident ones among the fenced `pages`, and cancels their queued loads. Doing so
    /// before waiting for any read keeps the I/O threads from starting on the next ones meanwhile.
    pub(super) fn list_for_removal(
        &self,
        file: &Attachment,
        pages: Range<u64>,
    ) -> Vec<PageInFrame> {
        let resident = self.directory.resident(file, pages);
        if self.frames().queued() > 0 {
            resident.iter().for_each(|&(number, _)| drop(self.take_queued(file.page(number))));
        }
        resident
    }

    /// Like [`Claim::to_remove`], but cancels a load that was admitted before the fence and has
    /// been queued since.
    pub(super) fn claim_to_remove<'a>(
        &self,
        frame: Frame<'a>,
        page: PageId,
    ) -> Result<Claim<'a>, LatchConflict> {
        loop {
            match Claim::to_remove(frame, page) {
                Err(LatchConflict::Queued) => drop(self.take_queued(page)),
                outcome => return outcome,
            }
        }
    }

    /// Frees frames for a miss that has found none, and returns whether it could.
    pub(super) fn cancel_any_loads(&self) -> bool {
        self.io_queue.has_threads && self.cancel_loads(self.frames().count(), |_| true)
    }

    /// Frees frames for `file` if none is empty and hints hold more than half of the pool.
    /// Otherwise a stalled file's hints would leave it only a few frames to thrash in.
    #[inline]
    pub(super) fn cancel_excess_loads(&self, file: u32) {
        let (queued, queue) = (self.frames().queued(), &self.io_queue);
        if queued > 0
            && queued + queue.frames_in_flight() > self.frames().count() / 2
            && queue.has_loads_of_others(file)
            && !self.directory.has_empty_frame()
        {
            self.cancel_loads(CANCEL_SEARCH, |page| page.file != file);
        }
    }

    /// Inspects up to `steps` frames, and cancels a few loads whose pages are `eligible`. It goes
    /// downwards, because in a pool that is still filling the last hints have the highest frames.
    #[cold]
    fn cancel_loads(&self, steps: usize, eligible: impl Fn(PageId) -> bool) -> bool {
        let (count, cursor) = (self.frames().count(), &self.io_queue.cancel_cursor);
        let (start, wanted) =
            (cursor.load(Relaxed).min(count), self.pool_fraction(64, CANCEL_BATCH));
        let (mut cancelled, mut last) = (0, start);
        for frame in (0..start).rev().chain((start..count).rev()).take(steps) {
            let header = self.frames().header(frame);
            if header.state().is_queued() && eligible(header.page()) {
                cancelled += usize::from(self.directory.cancel_load(frame));
            }
            last = frame;
            if cancelled == wanted {
                break;
            }
        }
        cursor.store(last, Relaxed);
        cancelled > 0
    }
}
