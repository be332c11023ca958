//! Finding a frame for a page, in one turn of the directory's lock.

use std::mem::ManuallyDrop;
use std::sync::Arc;

use super::advisor::{Cleaning, View};
use super::{Books, Directory};
use crate::attachment::Attachment;
use crate::frame::{Chosen, Claim, Obstacle, Stay};
use crate::id::{FrameId, PageId};
use crate::policy::{FrameView, Load, Source};
use crate::stats::Counter;

/// A proposal fails if its page is pinned in the instant before the claim. A policy that is wrong
/// this often in a row is overruled.
const PROPOSALS: usize = if crate::sys::sync::MODELLED { 1 } else { 4 };

/// What a miss asks for.
#[derive(Clone, Copy)]
pub(crate) struct Admission<'a> {
    pub(crate) load: Load,
    pub(crate) is_ahead: bool,
    /// The page that a ring would like to recycle.
    pub(crate) ring_slot: Option<Stay>,
    /// The victim that this miss has just cleaned.
    pub(crate) cleaned: Option<Stay>,
    pub(crate) cleaning: Cleaning<'a>,
    /// Whether a spare frame will do, if there is no other.
    pub(crate) takes_spare: bool,
}

impl<'a> Admission<'a> {
    /// A first attempt, outside any ring.
    pub(crate) fn new(load: Load, is_ahead: bool, cleaning: Cleaning<'a>) -> Self {
        Self { load, is_ahead, ring_slot: None, cleaned: None, cleaning, takes_spare: false }
    }
}

/// Why a miss has no frame yet.
pub(crate) enum Refusal<'a> {
    /// Another thread was quicker with the same page.
    Resident,
    Closed,
    /// The page is being freed, cut off or closed.
    Barred,
    Unclean(DirtyVictim<'a>),
    /// Every frame is in use; for read-ahead in a ring, its next one.
    Full,
}

/// A page that has to be written before its frame can be had.
pub(crate) struct DirtyVictim<'a> {
    pub(crate) stay: Stay,
    pub(crate) page: PageId,
    pub(crate) owner: Arc<Attachment>,
    pub(crate) is_ring_slot: bool,
    _chosen: Chosen<'a>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Route {
    Ring,
    Empty,
    Eviction,
}

type Found<'a> = Result<(Claim<'a>, Route), Refusal<'a>>;

impl Directory {
    /// Enters the page in the table before it is read, so that others wait for this one read (rule 1).
    #[inline]
    pub(crate) fn admit(&self, admission: Admission<'_>) -> Result<Loading<'_>, Refusal<'_>> {
        let Admission { load, is_ahead, .. } = admission;
        let mut books = self.lock();
        match books.files.get(load.page.file) {
            None => return Err(Refusal::Closed),
            Some(entry) if entry.barred.contains(&load.page.number) => return Err(Refusal::Barred),
            Some(_) if self.find(load.page).is_some() => return Err(Refusal::Resident),
            Some(_) => {}
        }
        let (mut claim, route) = self.find_frame(&mut books, admission)?;
        let frame = claim.frame().id();
        if route == Route::Empty {
            books.files.link(load.page.file, frame);
        } else {
            self.evict(&mut books, frame, load, route);
        }
        claim.assign(load.page, load.source == Source::Ring, is_ahead);
        self.table.insert(&self.frames, frame);
        self.tell_policy(&mut books, frame, |policy, frames| policy.on_load(frames, frame, load));
        Ok(Loading { directory: self, claim: Some(claim), has_evicted: route == Route::Eviction })
    }

    fn find_frame(&self, books: &mut Books, admission: Admission<'_>) -> Found<'_> {
        let mut view = self.view();
        view.cleaning = admission.cleaning;
        if let Some(stay) = admission.ring_slot.filter(|&stay| self.frames.lasts(stay)) {
            let frame = stay.frame as usize;
            // Read-ahead stays inside its ring.
            let is_confined =
                admission.is_ahead && self.frames.header(frame).state().is_ring_only();
            match self.try_frame(books, &view, frame, Route::Ring) {
                Some(found) => return found,
                None if is_confined => return Err(Refusal::Full),
                None => {}
            }
        }
        if let Some(frame) = books.files.take_empty() {
            let claim = Claim::empty(self.frames.at(frame)).expect("nobody uses an empty frame");
            return Ok((claim, Route::Empty));
        }
        // A victim that was changed again is in use. One that another thread is writing is not.
        if let Some(stay) = admission.cleaned.filter(|&stay| self.frames.lasts(stay))
            && !self.frames.header(stay.frame as usize).state().is_dirty()
            && let Some(found) = self.try_frame(books, &view, stay.frame as usize, Route::Eviction)
        {
            return found;
        }
        for _ in 0..PROPOSALS {
            let proposal =
                books.policy.consult(&view, |policy, frames| policy.victim(frames, admission.load));
            let Some(frame) = proposal.flatten().filter(|&frame| frame < self.frames.count())
            else {
                break;
            };
            if let Some(found) = self.try_frame(books, &view, frame, Route::Eviction) {
                return found;
            }
        }
        // Whatever the policy says, a miss does not fail while a frame could be had (rule 8).
        for _ in 0..self.frames.count() {
            let frame = books.sweep;
            books.sweep = if frame + 1 == self.frames.count() { 0 } else { frame + 1 };
            if let Some(found) = self.try_frame(books, &view, frame, Route::Eviction) {
                return found;
            }
        }
        if admission.takes_spare { self.find_spare(books, &view) } else { Err(Refusal::Full) }
    }

    /// The spare frames are taken in turn (rule 13).
    #[cold]
    fn find_spare(&self, books: &mut Books, view: &View<'_>) -> Found<'_> {
        let spares = self.frames.spares();
        for _ in spares.clone() {
            let frame = spares.start + books.spare_sweep;
            books.spare_sweep = (books.spare_sweep + 1) % spares.len();
            if let Ok(claim) = Claim::empty(self.frames.at(frame)) {
                return Ok((claim, Route::Empty));
            }
            if let Some(found) = self.try_frame(books, view, frame, Route::Eviction) {
                return found;
            }
        }
        Err(Refusal::Full)
    }

    /// `None` if the frame is of no use to this miss.
    #[inline(always)]
    fn try_frame(
        &self,
        books: &Books,
        view: &View<'_>,
        frame: FrameId,
        route: Route,
    ) -> Option<Found<'_>> {
        match Claim::victim(self.frames.at(frame), route == Route::Ring) {
            Ok(claim) => Some(Ok((claim, route))),
            Err(Obstacle::Dirty | Obstacle::Writing) if view.is_evictable(frame) => {
                let page = self.frames.header(frame).page();
                Some(Err(Refusal::Unclean(DirtyVictim {
                    stay: self.frames.at(frame).stay(),
                    page,
                    owner: Arc::clone(&books.files.get(page.file)?.file),
                    is_ring_slot: route == Route::Ring,
                    _chosen: Chosen::new(self.frames.at(frame)),
                })))
            }
            Err(_) => None,
        }
    }

    fn evict(&self, books: &mut Books, frame: FrameId, load: Load, route: Route) {
        let header = self.frames.header(frame);
        let state = header.state();
        let deserves_ghost = !state.is_ring_only() && !state.is_unused();
        self.tell_policy(books, frame, |policy, frames| match deserves_ghost {
            true => policy.on_evict(frames, frame, load),
            false => policy.on_remove(frames, frame),
        });
        if let Some(entry) = books.files.get(header.page().file) {
            let counters = &entry.file.counters;
            counters.add(
                if route == Route::Ring { Counter::RingReuses } else { Counter::Evictions },
                1,
            );
            if state.is_unused() {
                counters.add(Counter::ReadAheadWasted, 1);
            }
        }
        self.table.remove(&self.frames, frame);
        books.files.transfer(frame, header.page().file, load.page.file);
    }

    /// Takes over a load that was [queued](Loading::enqueue).
    pub(crate) fn dequeue(&self, frame: FrameId) -> Loading<'_> {
        let claim =
            Claim::dequeue(self.frames.at(frame)).expect("a queued frame is taken over once");
        Loading { directory: self, claim: Some(claim), has_evicted: false }
    }
}

/// A page that is in the table but not yet in its frame. However its load fails, dropping this
/// empties the frame and wakes those who wait, one of whom will try again.
pub(crate) struct Loading<'a> {
    directory: &'a Directory,
    claim: Option<Claim<'a>>,
    /// Whether the policy gave up a page for this one.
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
            self.directory.vacate([claim]);
        }
    }
}
