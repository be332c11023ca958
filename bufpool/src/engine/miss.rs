//! A miss: obtain a frame, writing back or waiting if need be, and read the page into it.

use std::time::{Duration, Instant};

use arrayvec::ArrayVec;

use super::{Caller, Contents, Engine, Request, RingSlots, Strategy};
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, AllowedWrites, DirtyVictim};
use crate::directory::{Loading, PageInFrame};
use crate::frame::{Claim, FreeFrameWaiter, Residency};
use crate::id::FrameId;
use crate::policy::Source;
use crate::stats::{Counter, FrameInfo, Occupancy};
use crate::sys::sync::MODELLED;
use crate::{Error, ErrorKind, PageRead, Result};

/// After writes have failed on this many files, a miss considers only clean victims.
const FAILED_FILES: usize = 4;

/// If this many victims are changed again while a miss writes them, it keeps writers out of the
/// next one.
const MAX_REDIRTIED_VICTIMS: u32 = 2;

/// Keeps a miss from spinning on the pool's own I/O when the timeout is very short.
const MIN_SLEEP: Duration = Duration::from_millis(10);

/// After this many wake-ups on which another thread was faster, a miss queues for one frame. That
/// wait relies on a timeout, which loom does not have.
const MAX_LOST_FRAMES: u32 = if MODELLED { u32::MAX } else { 2 };

/// What a miss has tried so far.
#[derive(Default)]
pub(super) struct FrameSearch {
    pub(super) cleaned: Option<Residency>,
    pub(super) cleanings: u32,
    failed_files: ArrayVec<u32, FAILED_FILES>,
    pub(super) write_error: Option<Error>,
    /// Set when another file's pages could not be written, which must not make this miss fail
    /// (rule 13).
    takes_spare: bool,
    /// Pages to write along with its next victim, and of the same file.
    pub(super) other_victims: Vec<PageInFrame>,
}

/// A miss's wait while every frame is in use.
#[derive(Default)]
pub(super) struct FrameWait<'a> {
    watch: Option<FreeFrameWaiter<'a>>,
    /// When it began, if that was before its first sleep.
    since: Option<Instant>,
    /// How often it has slept, and when it will time out.
    sleeps: u32,
    deadline: Option<Instant>,
    /// A frame that it has taken from its users.
    pub(super) claim: Option<Claim<'a>>,
    has_timed_out: bool,
}

impl FrameWait<'_> {
    pub(super) fn since(since: Option<Instant>) -> Self {
        Self { since, ..Self::default() }
    }
}

impl FrameSearch {
    pub(super) fn allowed_writes(&self) -> AllowedWrites<'_> {
        if self.failed_files.is_full() {
            AllowedWrites::None
        } else {
            AllowedWrites::AllExcept(&self.failed_files)
        }
    }
}

impl Engine {
    /// Loads a page. Returns `None` if another thread has begun to load it, or has cancelled the
    /// load.
    pub(super) fn miss(
        &self,
        Request { file, number, contents, is_write, .. }: Request<'_>,
        ring: Option<&mut RingSlots>,
    ) -> Result<Option<Claim<'_>>> {
        // Check first, so that a request for a page that does not exist evicts nothing.
        file.require_allocated(number)?;
        let is_plain = ring.is_none();
        let Some(mut loading) = self.take_frame(file, number, ring)? else { return Ok(None) };
        if is_write {
            self.ensure_modifiable(self.frames().at(loading.frame()))?;
        }
        if contents == Contents::Stored
            && is_plain
            && let window = self.window_for_miss(file, &loading)
            && !window.is_empty()
        {
            return Ok(self
                .read_with_window(file, loading, window, Caller::Thread)?
                .map(Loading::finish));
        }
        if contents != Contents::New {
            file.counters.add(Counter::Misses, 1);
        }
        if contents == Contents::Stored {
            loading = self.read_page(file, loading)?;
        } else {
            // The page may have been freed meanwhile. Now that it is in the table, it can't be.
            file.require_allocated(number)?;
        }
        Ok(Some(loading.finish()))
    }

    #[inline(always)]
    pub(super) fn read_page<'a>(
        &self,
        file: &Attachment,
        mut loading: Loading<'a>,
    ) -> Result<Loading<'a>> {
        let (frame, number) = (loading.frame(), loading.page().number);
        let mut read = [PageRead::new(number, loading.bytes_mut())];
        file.read(&mut read)?;
        self.frames().lsns(frame).set_page_lsn(read[0].lsn);
        Ok(loading)
    }

    /// Obtains a frame for a page, writing back a victim or sleeping if need be. Returns `None` if
    /// the page already has a frame.
    #[inline(always)]
    pub(super) fn take_frame(
        &self,
        file: &Attachment,
        number: u64,
        mut ring: Option<&mut RingSlots>,
    ) -> Result<Option<Loading<'_>>> {
        let source = if ring.is_some() { Source::Ring } else { Source::Request };
        match self.admit(Admission::new(file, number, source), ring.as_deref_mut()) {
            Ok(loading) => Ok(Some(loading)),
            Err(refusal) => self.take_frame_after(refusal, file, number, source, ring),
        }
    }

    /// Removes the cause of each `refusal` in turn, until a frame is found.
    #[inline(never)]
    fn take_frame_after<'a>(
        &'a self,
        mut refusal: AdmissionError<'a>,
        file: &Attachment,
        number: u64,
        source: Source,
        mut ring: Option<&mut RingSlots>,
    ) -> Result<Option<Loading<'a>>> {
        let (mut search, mut wait) = (FrameSearch::default(), FrameWait::default());
        let outcome = loop {
            match refusal {
                AdmissionError::Resident => break Ok(None),
                AdmissionError::Fenced => {
                    if let Err(closed) = file.wait_while_fenced(number) {
                        break Err(closed);
                    }
                }
                AdmissionError::DirtyVictim(victim) => {
                    self.clean_victim(file, &victim, ring.as_deref_mut(), &mut search)
                }
                AdmissionError::NoFrame => {
                    self.wait_for_frame(file, number, &mut search, &mut wait)?
                }
            }
            let admission = Admission::new(file, number, source);
            match self.admit_again(admission, ring.as_deref_mut(), &mut search, wait.claim.take()) {
                Ok(loading) => break Ok(Some(loading)),
                Err(next) => refusal = next,
            }
        };
        if let Some(error) = search.write_error {
            self.note_background_error(error);
        }
        outcome
    }

    /// Tries for a frame with what the `search` has found out, starting with the one that it may
    /// have a `claim` on.
    pub(super) fn admit_again<'a>(
        &'a self,
        admission: Admission<'_>,
        ring: Option<&mut RingSlots>,
        search: &mut FrameSearch,
        claim: Option<Claim<'a>>,
    ) -> Result<Loading<'a>, AdmissionError<'a>> {
        let admission = Admission {
            preferred_victim: search.cleaned.take(),
            allowed_writes: search.allowed_writes(),
            takes_spare: search.takes_spare,
            ..admission
        };
        let over_claim = claim.and_then(|claim| self.directory.admit_over(claim, &admission));
        over_claim.unwrap_or_else(|| self.admit(admission, ring))
    }

    /// Tries once to obtain a frame, starting with the ring buffer's next slot.
    #[inline(always)]
    pub(super) fn admit(
        &self,
        mut admission: Admission<'_>,
        mut ring: Option<&mut RingSlots>,
    ) -> Result<Loading<'_>, AdmissionError<'_>> {
        let has_slot = ring.as_mut().is_none_or(|ring| {
            self.fit_ring(ring);
            ring.skip_prefetched(self.frames())
        });
        if !has_slot && admission.is_read_ahead {
            return Err(AdmissionError::NoFrame);
        }
        self.cancel_excess_loads(admission.file.id);
        admission.ring_slot = ring.as_ref().and_then(|ring| ring.next());
        let loading = self.directory.admit(&admission)?;
        if let Some(ring) = ring {
            ring.advance(self.frames().at(loading.frame()).residency());
        }
        if loading.has_evicted && self.frames().dirty().len() > 0 {
            self.background_writer.note_eviction();
        }
        Ok(loading)
    }

    /// Writes back a dirty victim, and records the outcome in `search` for the next attempt.
    pub(super) fn clean_victim(
        &self,
        file: &Attachment,
        victim: &DirtyVictim<'_>,
        ring: Option<&mut RingSlots>,
        search: &mut FrameSearch,
    ) {
        let mut ring = ring.filter(|_| victim.is_ring_slot);
        // A scan should not wait for a log flush, so the ring buffer leaves this page to the
        // policy, as in PostgreSQL.
        if let Some(ring) = &mut ring
            && ring.strategy == Strategy::BulkRead
            && !victim
                .owner
                .is_log_durable(self.frames().lsns(victim.residency.frame as usize).page_lsn())
        {
            return ring.reject_slot();
        }
        if search.cleanings == 0 {
            file.counters.add(Counter::WriteWaits, 1);
        }
        if ring.is_none() {
            self.background_writer.note_dirty_victim();
        }
        search.cleanings += 1;
        let blocks_writers = search.cleanings > MAX_REDIRTIED_VICTIMS;
        let others = std::mem::take(&mut search.other_victims);
        match self.write_victim(victim, &others, ring.as_deref(), blocks_writers) {
            Ok(()) => search.cleaned = ring.is_none().then_some(victim.residency),
            Err(error) => {
                // A full list makes the miss ask for clean victims, so this fails only if one was
                // dirtied just as it was chosen.
                _ = search.failed_files.try_push(victim.owner.id);
                search.takes_spare |= victim.owner.id != file.id;
                search.write_error.get_or_insert(error);
            }
        }
    }

    /// Waits until it is worth searching for a frame again, or fails after the timeout (rule 8).
    pub(super) fn wait_for_frame<'a>(
        &'a self,
        file: &Attachment,
        number: u64,
        search: &mut FrameSearch,
        wait: &mut FrameWait<'a>,
    ) -> Result<()> {
        if self.cancel_any_loads() {
            return Ok(());
        }
        // Report a failed write now, unless a spare frame may still become free.
        if let Some(error) =
            search.write_error.take_if(|_| !search.takes_spare || wait.has_timed_out)
        {
            return Err(error);
        }
        let Some(watch) = &mut wait.watch else {
            // Search once more after registering, so that no release can be missed.
            wait.watch = Some(self.frames().free_frame_signal.watch());
            return Ok(());
        };
        if wait.has_timed_out {
            return Err(self.exhausted(file, number));
        }
        if wait.sleeps == 0 {
            file.counters.add(Counter::FrameWaits, 1);
            wait.deadline = wait.since.unwrap_or_else(Instant::now).checked_add(self.wait_timeout);
        }
        wait.sleeps += 1;
        // Only users' guards and pins can exhaust a pool. Its own I/O is waited for, however long
        // it takes.
        while !watch.wait(wait.deadline) {
            if !(0..self.frames().count()).any(|frame| self.is_busy_in_pool(frame)) {
                wait.has_timed_out = true;
                return Ok(());
            }
            wait.deadline = Some(Instant::now() + self.wait_timeout.max(MIN_SLEEP));
        }
        if let Some(attempt) = wait.sleeps.checked_sub(MAX_LOST_FRAMES)
            && let Some(frame) = watch.released_frame().map(|frame| self.frames().at(frame))
            && self.directory.is_usable(frame.id())
            && !search.failed_files.contains(&frame.page().file)
        {
            wait.claim = self.claim_for_starved_miss(frame, attempt, wait.deadline);
        }
        Ok(())
    }

    /// Whether only the pool keeps the frame busy: it is being read ahead or emptied, or is
    /// reserved for another miss.
    fn is_busy_in_pool(&self, frame: FrameId) -> bool {
        let frame = self.frames().at(frame);
        let state = frame.state();
        if state.is_claimed() {
            return state.is_prefetched() || state.is_being_removed();
        }
        state.is_resident() && !state.is_poisoned() && !frame.is_in_use() && !frame.is_evictable()
    }

    fn exhausted(&self, file: &Attachment, number: u64) -> Error {
        let count = self.frames().count();
        let Occupancy { resident, pinned, poisoned, .. } =
            Occupancy::of((0..count).filter_map(|frame| FrameInfo::of(self.frames(), frame)));
        let message = format!(
            "no frame came free in {:?}: of {count} frames, {pinned} are pinned, {poisoned} poisoned and {} \
             loading; hold fewer guards and pins, or build a larger pool",
            self.wait_timeout,
            count - resident,
        );
        file.error(ErrorKind::Exhausted, Some(number), message)
    }
}
