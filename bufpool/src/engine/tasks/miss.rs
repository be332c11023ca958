//! A task's miss. The poll takes a frame if one is available at once. Otherwise the miss queues for
//! an I/O thread, which writes a victim or waits as a blocking miss would.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use super::workers::{Job, JobKind};
use crate::Result;
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, ChosenVictim, DirtyVictim, Loading};
use crate::engine::{Engine, RingSlots};
use crate::frame::{Frame, FrameArray, Residency};
use crate::policy::Source;
use crate::sys::oneshot::{self, Receiver, Sender};
use crate::sys::wake::yield_now;

/// A stalled file's tasks would otherwise take the whole of io_uring's queue (rule 13).
const MAX_LOADS_PER_FILE: usize = 512;

/// The page that has been read, or `None` if another request has loaded it or cancelled its load.
pub(super) type Loaded = Result<Option<Residency>>;

/// A miss that no longer depends on its future.
pub(super) struct Miss {
    pub(super) engine: Arc<Engine>,
    pub(super) file: Arc<Attachment>,
    pub(super) number: u64,
    pub(super) source: Source,
    /// How long the page is kept for the task.
    pub(super) lease: Duration,
    reply: Sender<Loaded>,
}

impl Miss {
    pub(super) fn is_cancelled(&self) -> bool {
        self.reply.is_closed()
    }

    pub(super) fn reply(&mut self, loaded: Loaded) {
        end_reservation(self.engine.frames(), self.reply.send(loaded));
    }
}

fn end_reservation(frames: &FrameArray, unclaimed: Option<Loaded>) {
    if let Some(Ok(Some(page))) = unclaimed {
        frames.end_reservation(page);
    }
}

/// The task's end of a [`Miss`], and then its reservation of the page.
pub(super) struct Reservation<'a> {
    frames: &'a FrameArray,
    reply: Receiver<Loaded>,
    page: Option<Residency>,
}

impl Reservation<'_> {
    pub(super) fn is_of(&self, frame: Frame<'_>) -> bool {
        self.page == Some(frame.residency())
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let page = self.page.map(|page| Ok(Some(page)));
        end_reservation(self.frames, page.or_else(|| self.reply.close()));
    }
}

impl Engine {
    /// Loads a page. Returns `None` if another request has begun to load it, or has cancelled the
    /// load.
    pub(super) async fn miss_async(
        self: &Arc<Self>,
        file: &Attachment,
        number: u64,
        mut ring: Option<&mut RingSlots>,
        lease: Duration,
    ) -> Result<Option<Reservation<'_>>> {
        // Check first, so that a request for a page that does not exist evicts nothing.
        file.require_allocated(number)?;
        self.start_timer()?;
        let source = if ring.is_some() { Source::Ring } else { Source::Request };
        let (sender, reply) = oneshot::channel();
        let mut reservation = Reservation { frames: self.frames(), reply, page: None };
        let (engine, file) = (Arc::clone(self), file.to_arc());
        let miss = Miss { engine, file, number, source, lease, reply: sender };
        let is_queued = !self.begin_miss(miss, ring.as_deref_mut());
        // Even if the store has the page in memory, a task that keeps missing must let others run.
        if reservation.reply.is_ready() {
            yield_now().await;
        }
        reservation.page =
            (&mut reservation.reply).await.unwrap_or_else(|| Err(self.no_reply()))?;
        if let (true, Some(ring), Some(page)) = (is_queued, ring, reservation.page) {
            ring.advance(page);
        }
        Ok(reservation.page.is_some().then_some(reservation))
    }

    /// Returns false if it has queued the miss for a frame.
    fn begin_miss(&self, mut miss: Miss, ring: Option<&mut RingSlots>) -> bool {
        let mut victim = None;
        // A task is faster than any thread that wakes up, so it lets those that wait go first.
        if !self.frames().free_frame_signal.is_awaited()
            && miss.file.task_loads.try_acquire(self.load_limit())
        {
            match self.admit_for_task(&miss, ring) {
                Ok(loading) => {
                    self.start_load(miss, loading);
                    return true;
                }
                Err(refusal) => {
                    miss.file.task_loads.release(false);
                    match refusal {
                        AdmissionError::Resident => {
                            miss.reply(Ok(None));
                            return true;
                        }
                        AdmissionError::DirtyVictim(dirty) => victim = Some(dirty.into_chosen()),
                        AdmissionError::Fenced | AdmissionError::NoFrame => {}
                    }
                }
            }
        }
        let (file, since) = (miss.file.id, Instant::now());
        let job = Box::new(FindFrame { miss, victim, since });
        self.tasks.workers.submit(JobKind::FindFrame, file, job);
        false
    }

    /// As in `clean_victim`, a scan leaves a page to the policy rather than wait for a log flush.
    fn admit_for_task(
        &self,
        miss: &Miss,
        mut ring: Option<&mut RingSlots>,
    ) -> Result<Loading<'_>, AdmissionError<'_>> {
        let needs_flush = |victim: &DirtyVictim<'_>| {
            let lsn = self.frames().lsns(victim.residency.frame as usize).page_lsn();
            !victim.owner.is_log_known_durable(lsn)
        };
        loop {
            let admission = Admission::new(&miss.file, miss.number, miss.source);
            match (self.admit(admission, ring.as_deref_mut()), &mut ring) {
                (Err(AdmissionError::DirtyVictim(victim)), Some(ring))
                    if victim.is_ring_slot && needs_flush(&victim) =>
                {
                    ring.reject_slot();
                }
                (outcome, _) => return outcome,
            }
        }
    }

    /// If the pool has other files, half of its frames are left to them (rule 13).
    fn load_limit(&self) -> usize {
        match self.tasks.has_several_files.load(Relaxed) {
            true => (self.frames().count() / 2).clamp(1, MAX_LOADS_PER_FILE),
            false => MAX_LOADS_PER_FILE,
        }
    }
}

struct FindFrame {
    miss: Miss,
    /// The policy's choice, for which it should not be asked a second time.
    victim: Option<ChosenVictim>,
    since: Instant,
}

impl Job for FindFrame {
    fn is_cancelled(&self) -> bool {
        self.miss.is_cancelled()
    }

    fn run(self: Box<Self>) {
        let Self { mut miss, victim, since } = *self;
        let (engine, file) = (&Arc::clone(&miss.engine), &Arc::clone(&miss.file));
        let last_read = file.task_loads.acquire(engine.load_limit());
        // The timeout runs for all queued misses at once, while none of them gets a frame.
        let last_found = *engine.tasks.last_frame_found.lock();
        let since = Some(since).max(last_found).max(last_read);
        let first_try = match victim.and_then(|victim| victim.reserve(engine.frames())) {
            Some(victim) => Err(AdmissionError::DirtyVictim(victim)),
            None => engine.admit(Admission::new(file, miss.number, miss.source), None),
        };
        let found = first_try.map(Some).or_else(|refusal| {
            engine.take_frame_after(refusal, file, miss.number, miss.source, None, since)
        });
        match found {
            Ok(Some(loading)) => {
                *engine.tasks.last_frame_found.lock() = Some(Instant::now());
                engine.start_load(miss, loading);
            }
            outcome => {
                file.task_loads.release(false);
                miss.reply(outcome.map(|_| None));
            }
        }
    }
}
