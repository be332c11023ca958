//! Finding a frame for a page, and entering the page in the directory.
//!
//! A hash of the page's extent selects its *home* partition, whose policy then also has its ghost.
//! Any frame can hold any page, though. A miss goes to another partition if only that has an empty
//! frame, or if every frame at home is in use (rule 8), and the page then belongs to that
//! partition's policy until it is evicted.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;

use super::policy_host::{AllowedWrites, PolicyView};
use super::{Directory, DirtyVictim, Loading, PartitionState};
use crate::attachment::Attachment;
use crate::frame::{Claim, LatchConflict, Residency, State, VictimReservation};
use crate::id::FrameId;
use crate::policy::{FrameView, Load, PageRecord, Source};
use crate::stats::Counter;

/// A proposed victim can be pinned just before it is claimed. After this many failures in a row,
/// the pool finds a victim without the policy.
const PROPOSALS: usize = if crate::sys::sync::MODELLED { 1 } else { 4 };

/// What a miss asks for.
#[derive(Clone, Copy)]
pub(crate) struct Admission<'a> {
    pub(crate) file: &'a Attachment,
    pub(crate) load: Load,
    pub(crate) is_read_ahead: bool,
    /// The page whose frame the ring buffer would like to reuse.
    pub(crate) ring_slot: Option<Residency>,
    /// The page to evict if it is clean, such as the victim that this miss has just written back.
    pub(crate) preferred_victim: Option<Residency>,
    pub(crate) allowed_writes: AllowedWrites<'a>,
    /// Whether a spare frame may be used when there is no other.
    pub(crate) takes_spare: bool,
    pub(crate) moved: Option<&'a Move>,
}

impl<'a> Admission<'a> {
    /// A first attempt, without a ring buffer.
    #[inline]
    pub(crate) fn new(file: &'a Attachment, number: u64, source: Source) -> Self {
        Self {
            file,
            load: Load::new(file.page(number), source),
            is_read_ahead: false,
            ring_slot: None,
            preferred_victim: None,
            allowed_writes: AllowedWrites::AllExcept(&[]),
            takes_spare: false,
            moved: None,
        }
    }
}

/// A page that a shrinking pool moves out of a frame. The mover has claimed that frame, and empties
/// it before it releases the new one, so the page never has two frames in use (rule 1).
pub(crate) struct Move {
    pub(crate) from: FrameId,
    pub(crate) record: Option<PageRecord>,
    pub(crate) mark: u32,
}

/// Why a miss has no frame yet.
pub(crate) enum AdmissionError<'a> {
    /// Another thread has entered the same page first.
    Resident,
    /// The page is being freed or truncated, or its file is being closed or has been.
    Fenced,
    DirtyVictim(DirtyVictim<'a>),
    /// Every frame is in use. For read-ahead in a ring buffer, it is enough that the ring's next
    /// frame is.
    NoFrame,
}

/// Which of a partition's frames a miss has come for.
#[derive(Clone, Copy)]
enum Wanted {
    /// The ring buffer's next slot, with its local number.
    RingSlot(Residency, FrameId),
    /// An empty frame that the partition has offered.
    Offered,
    Any,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum FrameOrigin {
    Ring,
    Empty,
    Eviction,
}

/// A claimed frame, with its local number.
struct Candidate<'a> {
    claim: Claim<'a>,
    local: FrameId,
    origin: FrameOrigin,
}

/// The result of a search in one partition. `None` means that it has no frame for this miss.
type Found<'a, T> = Option<Result<T, AdmissionError<'a>>>;

impl Directory {
    /// Finds a frame, evicts its page if it has one, and enters the new page in the table. That
    /// happens before the read, so other requests for the page wait for this one read (rule 1).
    ///
    /// It tries the ring buffer's frame, then the empty frames, then the victims of each partition
    /// in turn, and then the spare frames.
    #[inline]
    pub(crate) fn admit(
        &self,
        admission: &Admission<'_>,
    ) -> Result<Loading<'_>, AdmissionError<'_>> {
        if let Some(slot) = admission.ring_slot
            && let (partition, local) = self.layout.locate(slot.frame as usize)
            && let Some(outcome) =
                self.admit_to(partition, admission, Wanted::RingSlot(slot, local))
        {
            return outcome;
        }
        let homes = self.layout.homes(self.usable_frames.load(Relaxed));
        let mut first = self.table.home(admission.load.page, homes);
        if !self.partitions[first].has_empty_frame.load(Relaxed) {
            while let Some(partition) = self.offers.take() {
                if let Some(outcome) = self.admit_to(partition, admission, Wanted::Offered) {
                    return outcome;
                }
            }
            if let Some(victim) = admission.preferred_victim {
                first = self.layout.locate(victim.frame as usize).0;
            }
        }
        self.admit_to(first, admission, Wanted::Any).unwrap_or_else(|| {
            let count = self.layout.partitions();
            let others = (first + 1..count).chain(0..first);
            others
                .chain(admission.takes_spare.then_some(count))
                .find_map(|partition| self.admit_to(partition, admission, Wanted::Any))
                .unwrap_or(Err(AdmissionError::NoFrame))
        })
    }

    /// Admits the page to a frame that the caller has claimed, and whose page is clean. Returns
    /// `None` if a shrink has retired that frame, or if an empty one has turned up.
    pub(crate) fn admit_over<'a>(
        &'a self,
        claim: Claim<'a>,
        admission: &Admission<'_>,
    ) -> Found<'a, Loading<'a>> {
        let (partition, local) = self.layout.locate(claim.frame().id());
        let locked = &mut *self.lock(partition);
        let view = self.view(locked, admission.allowed_writes);
        let candidate = Candidate { claim, local, origin: FrameOrigin::Eviction };
        (local < locked.count && !self.has_empty_frame())
            .then(|| self.enter(locked, &view, candidate, admission))
    }

    /// Admits the page to `partition`, in one hold of its lock.
    #[inline(never)]
    fn admit_to(
        &self,
        partition: usize,
        admission: &Admission<'_>,
        wanted: Wanted,
    ) -> Found<'_, Loading<'_>> {
        let locked = &mut *self.lock(partition);
        let start = locked.holds.begin();
        if let Wanted::Offered = wanted {
            self.redeem_offer(locked);
        }
        // A page that needs no frame must neither cause a write-back nor wait for a frame.
        if let Err(refusal) = self.require_absent(admission) {
            return Some(Err(refusal));
        }
        let view = self.view(locked, admission.allowed_writes);
        let found = match wanted {
            Wanted::RingSlot(slot, local) => {
                self.try_ring_slot(locked, &view, admission, slot, local)
            }
            Wanted::Offered if locked.free_list.len() == 0 => None,
            Wanted::Offered | Wanted::Any => self.find_frame(locked, &view, admission),
        };
        let outcome = found.map(|found| self.enter(locked, &view, found?, admission));
        locked.holds.end(start);
        outcome
    }

    /// The answer is certain only under the page table's lock for the page.
    #[inline(always)]
    fn require_absent(&self, admission: &Admission<'_>) -> Result<(), AdmissionError<'static>> {
        let Admission { file, load, moved, .. } = admission;
        if file.fence.contains(load.page.number) {
            return Err(AdmissionError::Fenced);
        }
        match self.find(load.page) {
            Some(frame) if moved.is_none_or(|moved| moved.from != frame.id()) => {
                Err(AdmissionError::Resident)
            }
            _ => Ok(()),
        }
    }

    fn try_ring_slot(
        &self,
        locked: &PartitionState,
        view: &PolicyView<'_>,
        admission: &Admission<'_>,
        slot: Residency,
        local: FrameId,
    ) -> Found<'_, Candidate<'_>> {
        if local >= locked.count || !self.frames.is_current(slot) {
            return None;
        }
        // Read-ahead never takes a frame outside its ring buffer while the ring still has this one.
        let is_confined = admission.is_read_ahead
            && self.frames.header(slot.frame as usize).state().is_ring_only();
        self.try_frame(locked, view, local, FrameOrigin::Ring)
            .or_else(|| is_confined.then_some(Err(AdmissionError::NoFrame)))
    }

    /// Tries, in this order: the free list, the preferred victim, the policy's victims, and a sweep
    /// of all the partition's frames.
    #[inline(always)]
    fn find_frame(
        &self,
        locked: &mut PartitionState,
        view: &PolicyView<'_>,
        admission: &Admission<'_>,
    ) -> Found<'_, Candidate<'_>> {
        if let Some(local) = locked.free_list.pop() {
            self.offer_empty_frames(locked);
            let frame = self.frames.at(locked.numbering.frame(local));
            let claim = Claim::empty(frame).expect("nobody uses an empty frame");
            return Some(Ok(Candidate { claim, local, origin: FrameOrigin::Empty }));
        }
        // A victim that was changed again is in use. If another thread is writing it, it is still
        // the best choice.
        if let Some(victim) = admission.preferred_victim
            && let (partition, local) = self.layout.locate(victim.frame as usize)
            && partition == locked.index
            && local < locked.count
            && self.frames.is_current(victim)
            && !self.frames.header(victim.frame as usize).state().is_dirty()
            && let Some(found) = self.try_frame(locked, view, local, FrameOrigin::Eviction)
        {
            return Some(found);
        }
        for _ in 0..PROPOSALS {
            let proposal =
                locked.policy.call(view, |policy, frames| policy.victim(frames, admission.load));
            let Some(local) = proposal.flatten().filter(|&local| local < locked.count) else {
                break;
            };
            if let Some(found) = self.try_frame(locked, view, local, FrameOrigin::Eviction) {
                return Some(found);
            }
        }
        // Fall back to a sweep, because a miss must not fail while any frame is evictable (rule 8).
        (0..locked.count).find_map(|_| {
            let local = locked.sweep % locked.count;
            locked.sweep = local + 1;
            self.try_frame(locked, view, local, FrameOrigin::Eviction)
        })
    }

    /// Tries to claim a frame. Returns `None` if this miss can't use it, even after a write-back.
    #[inline(always)]
    fn try_frame(
        &self,
        locked: &PartitionState,
        view: &PolicyView<'_>,
        local: FrameId,
        origin: FrameOrigin,
    ) -> Found<'_, Candidate<'_>> {
        let frame = self.frames.at(locked.numbering.frame(local));
        match Claim::victim(frame, origin == FrameOrigin::Ring) {
            Ok(claim) => Some(Ok(Candidate { claim, local, origin })),
            Err(LatchConflict::Dirty | LatchConflict::WriteInProgress)
                if view.is_evictable(local) =>
            {
                Some(Err(AdmissionError::DirtyVictim(DirtyVictim {
                    residency: frame.residency(),
                    page: frame.page(),
                    owner: Arc::clone(locked.files.owner(&self.links, frame.id())),
                    is_ring_slot: origin == FrameOrigin::Ring,
                    reservation: VictimReservation::new(frame),
                })))
            }
            Err(_) => None,
        }
    }

    /// Replaces the candidate's page, if it has one, with the new page.
    #[inline(always)]
    fn enter<'a>(
        &'a self,
        locked: &mut PartitionState,
        view: &PolicyView<'_>,
        Candidate { mut claim, local, origin }: Candidate<'a>,
        admission: &Admission<'_>,
    ) -> Result<Loading<'a>, AdmissionError<'a>> {
        let (Admission { file, load, .. }, frame) = (*admission, claim.frame());
        let evicted = (origin != FrameOrigin::Empty).then(|| frame.page());
        let mut table = self.table.lock(load.page, evicted);
        // Since the first look, a miss in another partition may have entered the page.
        if let Err(refusal) = self.require_absent(admission) {
            if evicted.is_none() {
                self.put_free(locked, local);
            }
            return Err(refusal);
        }
        if evicted.is_some() {
            self.report_eviction(locked, view, local, origin, admission);
            table.remove(&self.frames, frame.id());
        }
        if evicted.is_none_or(|page| page.file != file.id) {
            evicted.inspect(|_| locked.files.unlink(&self.links, frame.id()));
            locked.files.link(&self.links, file, frame.id());
        }
        // The spare frames have no policy, so their hits may go to any partition to be dropped.
        let partition = if frame.is_spare() { 0 } else { locked.index as u8 };
        claim.assign(load.page, partition, load.source == Source::Ring, admission.is_read_ahead);
        table.insert(&self.frames, frame.id());
        drop(table);
        match admission.moved {
            None => _ = locked.policy.call(view, |it, frames| it.on_load(frames, local, load)),
            Some(moved) => {
                locked.has_moved_pages = true;
                self.report_move(locked, local, moved.record, moved.mark);
            }
        }
        Ok(Loading::new(self, claim, origin == FrameOrigin::Eviction))
    }

    #[inline(always)]
    fn report_eviction(
        &self,
        locked: &mut PartitionState,
        view: &PolicyView<'_>,
        local: FrameId,
        origin: FrameOrigin,
        admission: &Admission<'_>,
    ) {
        let frame = self.frames.at(locked.numbering.frame(local));
        let state = frame.state();
        let deserves_ghost = !state.is_ring_only() && !state.is_prefetched();
        locked.policy.call(view, |policy, frames| match deserves_ghost {
            true => policy.on_evict(frames, local, admission.load),
            false => policy.on_remove(frames, local),
        });
        let owner = match frame.page().file == admission.file.id {
            true => admission.file,
            false => locked.files.owner(&self.links, frame.id()),
        };
        let is_ring = origin == FrameOrigin::Ring;
        count_eviction(
            owner,
            state,
            if is_ring { Counter::RingReuses } else { Counter::Evictions },
        );
    }
}

#[inline(always)]
pub(super) fn count_eviction(owner: &Attachment, page: State, cause: Counter) {
    owner.counters.add(cause, 1);
    if page.is_prefetched() {
        owner.counters.add(Counter::ReadAheadWasted, 1);
    }
}
