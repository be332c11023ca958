//! Automatic read-ahead: reports requests to a file's stream detector, and reads the windows that
//! it asks for.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::miss::FrameSearch;
use super::read_ahead::{Loads, READ_BATCH, finish_all};
use super::{Caller, Contents, Engine, Request};
use crate::Result;
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, Loading};
use crate::frame::Residency;
use crate::policy::{Demand, Load, MAX_WINDOW, Source};
use crate::stats::Counter;

const _: () =
    assert!(MAX_WINDOW < READ_BATCH, "a window is read together with the page that missed");

/// A window ends at a page for which this many victims have been written in vain.
const MAX_WRITES_PER_PAGE: u32 = 8;

/// Loads that this thread has queued, and will take over again. Other threads may take them over
/// or cancel them first, so nobody waits for a page while this thread writes a victim (rule 9). The
/// page that missed is queued too, but only if there is such a write.
type Queued = ArrayVec<Residency, READ_BATCH>;

impl Engine {
    /// Reports a request for `pages`, and returns the window to read, which is usually empty. If
    /// another thread is using the detector, the request goes unseen (rule 3).
    #[inline]
    fn window_for(&self, file: &Attachment, pages: Range<u64>, demand: Demand) -> Range<u64> {
        let Some(mut streams) = file.try_streams() else {
            return 0..0;
        };
        let find = |number| self.directory.find(file.page(number));
        let is_unused = |number| find(number).is_some_and(|frame| frame.state().is_prefetched());
        streams.observe(pages, demand, self.frames().count(), &self.stream_clock, is_unused)
    }

    /// Reports the miss that is `loading` its page, and returns the window to read with it.
    #[inline(always)]
    pub(super) fn window_for_miss(&self, file: &Attachment, loading: &Loading<'_>) -> Range<u64> {
        let number = loading.page().number;
        let window = self.window_for(file, number..number.saturating_add(1), Demand::Miss);
        // A spare frame is the sign of a pool that has no frames for read-ahead.
        if self.frames().at(loading.frame()).is_spare() { 0..0 } else { window }
    }

    /// Reports the first request for a page that was read ahead, and returns whether that has
    /// started the next window.
    #[inline(never)]
    pub(super) fn note_first_use(&self, request: Request<'_>) -> bool {
        let Request { file, number, contents, caller, .. } = request;
        if contents == Contents::Stored {
            let pages = number..number.saturating_add(1);
            return self.read_ahead_of(file, pages, Demand::FirstUse, caller);
        }
        if let Some(mut streams) = file.try_streams() {
            streams.note_overwrite(number);
        }
        false
    }

    /// Reports a request for `pages`, leaves any window to the I/O threads, and returns whether
    /// that loads any page. A first use is a hit, so its window ends at a dirty victim, unless this
    /// thread must read it anyway (rule 3).
    #[inline(never)]
    pub(super) fn read_ahead_of(
        &self,
        file: &Attachment,
        pages: Range<u64>,
        demand: Demand,
        caller: Caller,
    ) -> bool {
        let window = self.window_for(file, pages, demand);
        if window.is_empty() || !self.can_read_ahead_for(caller) {
            return false;
        }
        let mut queued = Queued::new();
        let may_write = demand == Demand::Miss || !self.io_queue.has_threads;
        self.queue_window(file, window, &mut queued, || may_write);
        self.submit_queued(file, &queued, caller);
        !queued.is_empty()
    }

    /// Reads the page that has `missed` in one batch with `window`. Returns `None` if another
    /// thread has taken the page's load over, or has cancelled it.
    ///
    /// A task's window ends at a dirty victim. Other loads are queued behind this one, and a
    /// removal that has claimed the victim may be waiting for those (rule 9).
    #[inline(never)]
    pub(super) fn read_with_window<'a>(
        &'a self,
        file: &Attachment,
        missed: Loading<'a>,
        window: Range<u64>,
        caller: Caller,
    ) -> Result<Option<Loading<'a>>> {
        let residency = self.frames().at(missed.frame()).residency();
        let (mut held, mut queued) = (Some(missed), Queued::new());
        self.queue_window(file, window, &mut queued, || {
            let may_write = caller == Caller::Thread;
            held.take_if(|_| may_write).map(Loading::enqueue);
            may_write
        });
        let Some(missed) = held.or_else(|| self.take_back(residency)) else {
            self.submit_queued(file, &queued, caller);
            return Ok(None);
        };
        file.counters.add(Counter::Misses, 1);
        self.read_queued_with(file, missed, &queued).map(Some)
    }

    /// Obtains frames for the absent pages of `window`, for as long as that takes no wait for one.
    ///
    /// If `prepare_write` returns true, it writes a dirty victim as the page's own miss would.
    /// Skipping the victim would evict hotter pages, and would find none in a pool of dirty pages.
    fn queue_window(
        &self,
        file: &Attachment,
        window: Range<u64>,
        queued: &mut Queued,
        mut prepare_write: impl FnMut() -> bool,
    ) {
        let mut search = FrameSearch::default();
        let mut absent = window.filter(|&number| self.is_worth_loading(file, number));
        let mut next = absent.next();
        while let Some(number) = next {
            let preferred_victim = search.cleaned.take();
            let admission = Admission {
                load: Load {
                    is_automatic: true,
                    ..Load::new(file.page(number), Source::ReadAhead)
                },
                is_read_ahead: true,
                preferred_victim,
                allowed_writes: search.allowed_writes(),
                ..Admission::new(file, number, Source::ReadAhead)
            };
            match self.admit(admission, None) {
                Ok(loading) => queued.push(loading.enqueue()),
                Err(AdmissionError::Resident | AdmissionError::Fenced) => {}
                Err(AdmissionError::DirtyVictim(victim))
                    if search.cleanings < MAX_WRITES_PER_PAGE && prepare_write() =>
                {
                    self.clean_victim(file, &victim, None, &mut search);
                    continue;
                }
                Err(AdmissionError::DirtyVictim(_)) => {
                    self.background_writer.note_dirty_victim();
                    break;
                }
                Err(AdmissionError::NoFrame) => break,
            }
            (next, search.cleanings) = (absent.next(), 0);
        }
        if let Some(error) = search.write_error {
            self.note_background_error(error);
        }
    }

    /// Takes over a load that this thread has queued, unless another thread has been faster.
    fn take_back(&self, queued: Residency) -> Option<Loading<'_>> {
        let is_current = || self.frames().is_current(queued);
        // Between the two checks, the frame may have been queued for another page. That load is
        // then cancelled, as in `take_queued`.
        is_current()
            .then(|| self.directory.dequeue(queued.frame as usize))?
            .filter(|_| is_current())
    }

    #[inline(never)] // Keeps the loads off the stack while a victim is written.
    fn submit_queued(&self, file: &Attachment, queued: &[Residency], caller: Caller) {
        let mut loads = Loads::new();
        loads.extend(queued.iter().filter_map(|&queued| self.take_back(queued)));
        self.submit(file, &mut loads, caller);
    }

    #[inline(never)]
    fn read_queued_with<'a>(
        &'a self,
        file: &Attachment,
        missed: Loading<'a>,
        queued: &[Residency],
    ) -> Result<Loading<'a>> {
        let mut loads = Loads::new();
        loads.push(missed);
        loads.extend(queued.iter().filter_map(|&queued| self.take_back(queued)));
        let mut outcome = self.read_batch(file, &mut loads);
        // The error may be a neighbour's, which must not fail this request.
        if outcome.is_err() && loads.len() > 1 {
            loads.truncate(1);
            outcome = self.read_batch(file, &mut loads);
        }
        outcome?;
        let missed = loads.remove(0);
        finish_all(&mut loads);
        Ok(missed)
    }
}
