//! Automatic read-ahead: reports requests to a file's stream detector, and reads the windows that
//! it asks for.

use std::ops::Range;

use arrayvec::ArrayVec;

use super::Engine;
use super::read_ahead::{Loads, READ_BATCH, finish_all};
use crate::Result;
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, Loading};
use crate::frame::Residency;
use crate::policy::{Demand, MAX_WINDOW, Source};
use crate::stats::Counter;

const _: () =
    assert!(MAX_WINDOW < READ_BATCH, "a window is read together with the page that missed");

/// A window ends at a page for which this many victims have been written in vain.
const MAX_WRITES_PER_PAGE: usize = 3;

/// Loads that this thread has queued, and will take over again. Other threads may take them over
/// or cancel them first, so nobody waits for a page while this thread writes a victim (rule 9).
type Queued = ArrayVec<Residency, READ_BATCH>;

impl Engine {
    /// Reports a request for `pages`, and returns the window to read, which is usually empty. If
    /// another thread is using the detector, the request goes unseen (rule 3).
    #[inline]
    pub(super) fn window_for(
        &self,
        file: &Attachment,
        pages: Range<u64>,
        demand: Demand,
    ) -> Range<u64> {
        match file.streams.as_ref().and_then(|streams| streams.try_lock()) {
            Some(mut streams) => {
                streams.observe(pages, demand, self.frames().count(), &self.stream_clock)
            }
            None => 0..0,
        }
    }

    /// Reports a request for `pages`, and leaves any window to the I/O threads.
    #[inline(never)]
    pub(super) fn read_ahead_of(&self, file: &Attachment, pages: Range<u64>, demand: Demand) {
        let window = self.window_for(file, pages, demand);
        if !window.is_empty() {
            let mut queued = Queued::new();
            self.queue_window(file, window, &mut queued);
            self.submit_queued(file, &queued);
        }
    }

    /// Reads the page that has `missed` in one batch with `window`. Returns `None` if another
    /// thread has taken the page's load over, or has cancelled it.
    #[inline(never)]
    pub(super) fn read_with_window<'a>(
        &'a self,
        file: &Attachment,
        missed: Loading<'a>,
        window: Range<u64>,
    ) -> Result<Option<Loading<'a>>> {
        let mut queued = Queued::new();
        queued.push(missed.enqueue());
        self.queue_window(file, window, &mut queued);
        let Some(missed) = self.take_back(queued[0]) else {
            self.submit_queued(file, &queued[1..]);
            return Ok(None);
        };
        file.counters.add(Counter::Misses, 1);
        self.read_queued_with(file, missed, &queued[1..]).map(Some)
    }

    /// Obtains frames for the absent pages of `window`, for as long as that takes no wait for one.
    fn queue_window(&self, file: &Attachment, window: Range<u64>, queued: &mut Queued) {
        for number in window.filter(|&number| self.is_worth_loading(file, number)) {
            match self.admit_after_writes(file, number) {
                Ok(loading) => queued.push(loading.enqueue()),
                Err(AdmissionError::Resident | AdmissionError::Fenced) => {}
                Err(_) => break,
            }
        }
    }

    /// Writes a dirty victim, as the page's own miss would. Skipping it would evict hotter pages,
    /// and would end all read-ahead in a pool that is full of dirty pages.
    fn admit_after_writes(
        &self,
        file: &Attachment,
        number: u64,
    ) -> Result<Loading<'_>, AdmissionError<'_>> {
        let mut admission =
            Admission { is_read_ahead: true, ..Admission::new(file, number, Source::ReadAhead) };
        for _ in 0..MAX_WRITES_PER_PAGE {
            let victim = match self.admit(admission, None) {
                Err(AdmissionError::DirtyVictim(victim)) => victim,
                outcome => return outcome,
            };
            if admission.preferred_victim.replace(victim.residency).is_none() {
                file.counters.add(Counter::WriteWaits, 1);
            }
            self.background_writer.note_dirty_victim();
            if let Err(error) = self.write_victim(&victim, None, false) {
                self.note_background_error(error);
                return Err(AdmissionError::DirtyVictim(victim));
            }
        }
        self.admit(admission, None)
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
    fn submit_queued(&self, file: &Attachment, queued: &[Residency]) {
        let mut loads = Loads::new();
        loads.extend(queued.iter().filter_map(|&queued| self.take_back(queued)));
        self.submit(file, &mut loads);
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
