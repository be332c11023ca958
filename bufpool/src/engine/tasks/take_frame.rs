//! Obtaining a frame for a task's miss.
//!
//! The poll takes a frame if one is available at once. Otherwise I/O threads remove each obstacle
//! in turn, with the code of a blocking miss. Each kind of obstacle has its own queue, so a miss
//! waits only behind those that wait for the same thing (rule 13).

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::ALL_FILES;
use super::miss::Miss;
use super::workers::{Job, JobKind};
use crate::Result;
use crate::directory::{Admission, AdmissionError, DirtyVictim, Loading};
use crate::engine::miss::FrameWait;
use crate::engine::{Engine, RingSlots};

/// A stalled file's tasks would otherwise take the whole of io_uring's queue (rule 13).
const MAX_LOADS_PER_FILE: usize = 512;

type Admitted<'a> = Result<Loading<'a>, AdmissionError<'a>>;

/// Removes an obstacle, which may block, and tries for a frame again.
type Step = for<'a> fn(&'a Engine, &mut Miss) -> Result<Admitted<'a>>;

struct QueuedMiss(Miss, Step);

impl Job for QueuedMiss {
    fn is_cancelled(&self) -> bool {
        self.0.is_cancelled()
    }

    fn run(self: Box<Self>) {
        let Self(mut miss, step) = *self;
        let engine = &Arc::clone(&miss.engine);
        match step(engine, &mut miss) {
            Ok(admitted) => {
                if admitted.is_ok() {
                    *engine.tasks.last_frame_found.lock() = Some(Instant::now());
                }
                engine.continue_miss(miss, admitted);
            }
            Err(error) => miss.reply(Err(error)),
        }
    }
}

/// The steps that do not block.
impl Engine {
    /// Returns whether the miss has got a frame at once.
    pub(super) fn begin_miss(&self, mut miss: Miss, ring: Option<&mut RingSlots>) -> bool {
        miss.has_permit = miss.file.task_loads.try_acquire(self.load_limit());
        if !miss.has_permit {
            self.queue_for_file(miss);
            return false;
        }
        let admitted = self.admit_in_turn(&miss, ring);
        let has_frame = admitted.is_ok();
        self.continue_miss(miss, admitted);
        has_frame
    }

    /// If the pool has other files, half of its frames are left to them (rule 13).
    fn load_limit(&self) -> usize {
        match self.tasks.has_several_files.load(Relaxed) {
            true => (self.frames().count() / 2).clamp(1, MAX_LOADS_PER_FILE),
            false => MAX_LOADS_PER_FILE,
        }
    }

    fn admit_in_turn(&self, miss: &Miss, mut ring: Option<&mut RingSlots>) -> Admitted<'_> {
        // A task is faster than any thread that wakes up, so it lets those that wait go first.
        if self.frames().free_frame_signal.is_awaited() {
            return Err(AdmissionError::NoFrame);
        }
        let needs_flush = |victim: &DirtyVictim<'_>| {
            let lsn = self.frames().lsns(victim.residency.frame as usize).page_lsn();
            !victim.owner.is_log_known_durable(lsn)
        };
        loop {
            let admission = Admission::new(&miss.file, miss.number, miss.source);
            match (self.admit(admission, ring.as_deref_mut()), &mut ring) {
                // As in `clean_victim`, a scan leaves such a page to the policy.
                (Err(AdmissionError::DirtyVictim(victim)), Some(ring))
                    if victim.is_ring_slot && needs_flush(&victim) =>
                {
                    ring.reject_slot();
                }
                (admitted, _) => return admitted,
            }
        }
    }

    fn continue_miss(&self, mut miss: Miss, admitted: Admitted<'_>) {
        match admitted {
            Ok(loading) => self.start_load(miss, loading),
            Err(AdmissionError::Resident) => miss.reply(Ok(None)),
            Err(AdmissionError::Fenced) => self.queue_for_file(miss),
            Err(AdmissionError::DirtyVictim(victim)) => {
                let owner = victim.owner.id;
                miss.victim = Some(victim.detach());
                self.queue_miss(JobKind::Write, owner, miss, Self::write_own_victim);
            }
            Err(AdmissionError::NoFrame) => {
                self.queue_miss(JobKind::WaitForFrame, ALL_FILES, miss, Self::wait_in_full_pool);
            }
        }
    }

    fn queue_for_file(&self, mut miss: Miss) {
        // The misses ahead of it in this queue may be waiting for its permit.
        miss.release_permit();
        self.queue_miss(JobKind::WaitForFile, miss.file.id, miss, Self::wait_for_file);
    }

    fn queue_miss(&self, kind: JobKind, file: u32, miss: Miss, step: Step) {
        self.tasks.workers.submit(kind, file, Box::new(QueuedMiss(miss, step)));
    }
}

/// The steps that block.
impl Engine {
    fn wait_for_file(&self, miss: &mut Miss) -> Result<Admitted<'_>> {
        miss.file.wait_while_fenced(miss.number)?;
        miss.file.task_loads.acquire(self.load_limit());
        miss.has_permit = true;
        Ok(self.admit_in_turn(miss, None))
    }

    fn write_own_victim(&self, miss: &mut Miss) -> Result<Admitted<'_>> {
        let Miss { file, number, source, search, victim, since, .. } = miss;
        if let Some(victim) = victim.take().and_then(|victim| victim.attach(self.frames())) {
            // Each batch may cost a sync, so it includes the victims of the misses behind this one.
            if self.frames().header(victim.residency.frame as usize).state().is_dirty() {
                search
                    .other_victims
                    .extend(std::mem::take(&mut *victim.owner.queued_victims.lock()));
            }
            self.clean_victim(file, &victim, None, search);
        }
        *since = Instant::now();
        Ok(self.admit_again(Admission::new(file, *number, *source), None, search, None))
    }

    fn wait_in_full_pool(&self, miss: &mut Miss) -> Result<Admitted<'_>> {
        let Miss { file, number, source, search, since, .. } = miss;
        // The timeout runs for all queued misses at once, while none of them gets a frame.
        let mut wait = FrameWait::since(Some(*since).max(*self.tasks.last_frame_found.lock()));
        let admission = Admission::new(file, *number, *source);
        loop {
            match self.admit_again(admission, None, search, wait.claim.take()) {
                Err(AdmissionError::NoFrame) => {
                    self.wait_for_frame(file, *number, search, &mut wait)?
                }
                admitted => return Ok(admitted),
            }
        }
    }
}
