//! Finding a frame for a page, in one hold of the directory's lock.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::policy_host::{AllowedWrites, PolicyView};
use super::{Directory, DirectoryState};
use crate::attachment::Attachment;
use crate::frame::{Claim, LatchConflict, Residency, VictimReservation};
use crate::id::{FrameId, PageId};
use crate::policy::{FrameView, Load, Source};
use crate::stats::Counter;

/// A proposed victim can be pinned just before it is claimed. After this many failures in a row,
/// the pool finds a victim without the policy.
const PROPOSALS: usize = if crate::sys::sync::MODELLED { 1 } else { 4 };

/// What a miss asks for.
#[derive(Clone, Copy)]
pub(crate) struct Admission<'a> {
    pub(crate) load: Load,
    pub(crate) is_read_ahead: bool,
    /// The page whose frame the ring buffer would like to reuse.
    pub(crate) ring_slot: Option<Residency>,
    /// The victim that this miss has just written back.
    pub(crate) cleaned: Option<Residency>,
    pub(crate) allowed_writes: AllowedWrites<'a>,
    /// Whether a spare frame may be used when there is no other.
    pub(crate) takes_spare: bool,
}

impl<'a> Admission<'a> {
    /// A first attempt, without a ring buffer.
    pub(crate) fn new(load: Load, is_read_ahead: bool, allowed_writes: AllowedWrites<'a>) -> Self {
        Self {
            load,
            is_read_ahead,
            ring_slot: None,
            cleaned: None,
            allowed_writes,
            takes_spare: false,
        }
    }
}

/// Why a miss has no frame yet.
pub(crate) enum AdmissionError<'a> {
    /// Another thread has entered the same page first.
    Resident,
    Closed,
    /// The page is being freed or truncated, or its file is being closed.
    Fenced,
    DirtyVictim(DirtyVictim<'a>),
    /// Every frame is in use. For read-ahead in a ring buffer, it is enough that the ring's next
    /// frame is.
    NoFrame,
}

/// A victim that has to be written back before its frame can be reused.
pub(crate) struct DirtyVictim<'a> {
    pub(crate) residency: Residency,
    pub(crate) page: PageId,
    pub(crate) owner: Arc<Attachment>,
    pub(crate) is_ring_slot: bool,
    _reservation: VictimReservation<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FrameOrigin {
    Ring,
    Empty,
    Eviction,
}

type Found<'a> = Result<(Claim<'a>, FrameOrigin), AdmissionError<'a>>;

impl Directory {
    /// Finds a frame, evicts its page if it has one, and enters the new page in the table. That
    /// happens before the read, so other requests for the page wait for this one read (rule 1).
    #[inline]
    pub(crate) fn admit(
        &self,
        admission: Admission<'_>,
    ) -> Result<Loading<'_>, AdmissionError<'_>> {
        let Admission { load, is_read_ahead, .. } = admission;
        let mut locked = self.lock();
        match locked.files.get(load.page.file) {
            None => return Err(AdmissionError::Closed),
            Some(entry) if entry.fenced.contains(&load.page.number) => {
                return Err(AdmissionError::Fenced);
            }
            Some(_) if self.find(load.page).is_some() => return Err(AdmissionError::Resident),
            Some(_) => {}
        }
        let (mut claim, origin) = self.find_frame(&mut locked, admission)?;
        let frame = claim.frame().id();
        if origin == FrameOrigin::Empty {
            locked.files.link(load.page.file, frame);
        } else {
            self.evict(&mut locked, frame, load, origin);
        }
        claim.assign(load.page, load.source == Source::Ring, is_read_ahead);
        self.table.insert(&self.frames, frame);
        self.notify_policy(&mut locked, frame, |policy, frames| {
            policy.on_load(frames, frame, load)
        });
        Ok(Loading {
            directory: self,
            claim: Some(claim),
            has_evicted: origin == FrameOrigin::Eviction,
        })
    }

    /// Tries, in this order: the ring buffer's frame, the free list, the victim that was just
    /// written back, the policy's victims, a sweep of all frames, and the spare frames.
    fn find_frame(&self, locked: &mut DirectoryState, admission: Admission<'_>) -> Found<'_> {
        let mut view = self.view();
        view.allowed_writes = admission.allowed_writes;
        if let Some(residency) =
            admission.ring_slot.filter(|&residency| self.frames.is_current(residency))
        {
            let frame = residency.frame as usize;
            // Read-ahead never takes a frame outside its ring buffer while the ring still has this
            // one.
            let is_confined =
                admission.is_read_ahead && self.frames.header(frame).state().is_ring_only();
            match self.try_frame(locked, &view, frame, FrameOrigin::Ring) {
                Some(found) => return found,
                None if is_confined => return Err(AdmissionError::NoFrame),
                None => {}
            }
        }
        if let Some(frame) = locked.files.take_free() {
            let claim = Claim::empty(self.frames.at(frame)).expect("nobody uses an empty frame");
            return Ok((claim, FrameOrigin::Empty));
        }
        // Prefer the victim that this miss has written back, unless it was changed again and so is
        // in use. If another thread is writing it, it is still the best choice.
        if let Some(residency) =
            admission.cleaned.filter(|&residency| self.frames.is_current(residency))
            && !self.frames.header(residency.frame as usize).state().is_dirty()
            && let Some(found) =
                self.try_frame(locked, &view, residency.frame as usize, FrameOrigin::Eviction)
        {
            return found;
        }
        for _ in 0..PROPOSALS {
            let proposal =
                locked.policy.call(&view, |policy, frames| policy.victim(frames, admission.load));
            let Some(frame) = proposal.flatten().filter(|&frame| frame < self.frames.count())
            else {
                break;
            };
            if let Some(found) = self.try_frame(locked, &view, frame, FrameOrigin::Eviction) {
                return found;
            }
        }
        // Fall back to a sweep, because a miss must not fail while any frame is evictable (rule 8).
        for _ in 0..self.frames.count() {
            let frame = locked.sweep;
            locked.sweep = if frame + 1 == self.frames.count() { 0 } else { frame + 1 };
            if let Some(found) = self.try_frame(locked, &view, frame, FrameOrigin::Eviction) {
                return found;
            }
        }
        if admission.takes_spare {
            self.find_spare(locked, &view)
        } else {
            Err(AdmissionError::NoFrame)
        }
    }

    /// The spare frames are used round-robin (rule 13).
    #[cold]
    fn find_spare(&self, locked: &mut DirectoryState, view: &PolicyView<'_>) -> Found<'_> {
        let spares = self.frames.spares();
        for _ in spares.clone() {
            let frame = spares.start + locked.spare_sweep;
            locked.spare_sweep = (locked.spare_sweep + 1) % spares.len();
            if let Ok(claim) = Claim::empty(self.frames.at(frame)) {
                return Ok((claim, FrameOrigin::Empty));
            }
            if let Some(found) = self.try_frame(locked, view, frame, FrameOrigin::Eviction) {
                return found;
            }
        }
        Err(AdmissionError::NoFrame)
    }

    /// Tries to claim `frame`. Returns `None` if this miss can't use it, even after a write-back.
    #[inline(always)]
    fn try_frame(
        &self,
        locked: &DirectoryState,
        view: &PolicyView<'_>,
        frame: FrameId,
        origin: FrameOrigin,
    ) -> Option<Found<'_>> {
        match Claim::victim(self.frames.at(frame), origin == FrameOrigin::Ring) {
            Ok(claim) => Some(Ok((claim, origin))),
            Err(LatchConflict::Dirty | LatchConflict::WriteInProgress)
                if view.is_evictable(frame) =>
            {
                let page = self.frames.header(frame).page();
                Some(Err(AdmissionError::DirtyVictim(DirtyVictim {
                    residency: self.frames.at(frame).residency(),
                    page,
                    owner: Arc::clone(&locked.files.get(page.file)?.file),
                    is_ring_slot: origin == FrameOrigin::Ring,
                    _reservation: VictimReservation::new(self.frames.at(frame)),
                })))
            }
            Err(_) => None,
        }
    }

    fn evict(&self, locked: &mut DirectoryState, frame: FrameId, load: Load, origin: FrameOrigin) {
        let header = self.frames.header(frame);
        let state = header.state();
        let deserves_ghost = !state.is_ring_only() && !state.is_prefetched();
        self.notify_policy(locked, frame, |policy, frames| match deserves_ghost {
            true => policy.on_evict(frames, frame, load),
            false => policy.on_remove(frames, frame),
        });
        if let Some(entry) = locked.files.get(header.page().file) {
            let counters = &entry.file.counters;
            counters.add(
                if origin == FrameOrigin::Ring { Counter::RingReuses } else { Counter::Evictions },
                1,
            );
            if state.is_prefetched() {
                counters.add(Counter::ReadAheadWasted, 1);
            }
        }
        self.table.remove(&self.frames, frame);
        locked.files.transfer(frame, header.page().file, load.page.file);
    }

    /// Takes over a load that was [queued](Loading::enqueue), unless another thread has done so.
    pub(crate) fn dequeue(&self, frame: FrameId) -> Option<Loading<'_>> {
        let claim = Claim::dequeue(self.frames.at(frame)).ok()?;
        Some(Loading { directory: self, claim: Some(claim), has_evicted: false })
    }

    /// Frees `frame` if its load is still queued, and returns whether it was. This takes the lock.
    pub(crate) fn cancel_load(&self, frame: FrameId) -> bool {
        self.dequeue(frame).is_some()
    }
}

/// A page that is in the page table but has not been read yet. If the load fails in any way,
/// dropping this frees the frame and wakes the waiting threads, one of which tries again.
pub(crate) struct Loading<'a> {
    directory: &'a Directory,
    claim: Option<Claim<'a>>,
    /// Whether a page was evicted to make way for this one.
    pub(crate) has_evicted: bool,
}

impl<'a> Loading<'a> {
    #[inline]
    pub(crate) fn frame(&self) -> FrameId {
        self.claim.as_ref().expect("the claim stays to the end").frame().id()
    }

    pub(crate) fn page(&self) -> PageId {
        self.directory.frames.header(self.frame()).page()
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.claim.as_mut().expect("the claim stays to the end").bytes_mut()
    }

    #[inline]
    pub(crate) fn finish(self) -> Claim<'a> {
        ManuallyDrop::new(self).claim.take().expect("the claim stays to the end")
    }

    /// Leaves the load to another thread.
    pub(crate) fn enqueue(self) -> FrameId {
        self.finish().enqueue()
    }
}

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        if let Some(claim) = self.claim.take() {
            self.directory.invalidate([claim]);
        }
    }
}
