//! Resizing the pool while others use it.
//!
//! A shrink *retires* the last frames. It evicts the coldest pages of the whole pool, and moves the
//! other pages out of the retired frames. It first makes sure that no pin is in the way and that
//! the pages can be written, so that a shrink which fails has usually evicted nothing.

use std::ops::Range;
use std::sync::Arc;
use std::time::Duration;

use super::Engine;
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, Move, Ranking};
use crate::frame::{Claim, Frame, LatchConflict, Residency};
use crate::policy::Source;
use crate::stats::Counter;
use crate::{Error, ErrorKind, Result};

/// A page is evicted instead of moved after this many of its new frames were dirty.
const MAX_DIRTY_DESTINATIONS: usize = 3;

/// Pages are evicted this many at a time, so that few are claimed at once.
const EVICTION_BATCH: usize = 256;

impl Engine {
    /// The caller has checked that `frames` is within the pool's limits.
    pub(crate) fn resize(&self, frames: usize) -> Result<()> {
        self.require_same_process()?;
        // This comes before the lock, so that a shrink which is bound to fail delays no other
        // resize.
        let mut allowance = self.wait_timeout;
        self.require_unused(frames..self.frames().count(), &mut allowance)?;
        let _one_at_a_time = self.resizing.lock();
        let before = self.frames().count();
        if frames > before {
            self.directory.require_memory(frames).map_err(|cause| {
                let message = format!("cannot grow the pool to {frames} frames: {cause}");
                Error::new(ErrorKind::OutOfResources, message)
            })?;
            self.frames().set_count(frames);
            self.directory.use_frames(frames, None);
        } else if frames < before {
            self.shrink(before, frames, &mut allowance)?;
            self.frames().set_count(frames);
            self.frames().release_memory(frames..before);
        }
        self.staging.resize(frames);
        Ok(())
    }

    /// Waits until each of `frames` has been free of guards and pins for a moment.
    fn require_unused(&self, frames: Range<usize>, allowance: &mut Duration) -> Result<()> {
        for frame in frames.map(|frame| self.frames().at(frame)) {
            if frame.is_in_use() || frame.state().is_poisoned() {
                match self.claim_when_unused(frame, frame.page(), allowance) {
                    Ok(_) | Err(LatchConflict::WrongPage) => {}
                    Err(conflict) => return Err(self.in_the_way(frame, conflict)),
                }
            }
        }
        Ok(())
    }

    fn shrink(&self, before: usize, frames: usize, allowance: &mut Duration) -> Result<()> {
        let mut ranking = self.directory.ranking();
        let pages = self.coldest_first(0..before, &ranking);
        let (cold, hot) = pages.split_at(pages.len().saturating_sub(frames));
        let is_retired = |page: &&Residency| page.frame as usize >= frames;
        let leaving = cold.iter().chain(hot.iter().filter(is_retired));
        let mut dirty: Vec<_> = leaving
            .map(|page| self.frames().at(page.frame as usize))
            .filter(|frame| frame.state().is_dirty())
            .map(|frame| (frame.page(), frame.id()))
            .collect();
        self.write_pages(&mut dirty, Counter::EvictionWrites)?;

        self.directory.use_frames(frames, None);
        let (retired, mut replaceable): (Vec<_>, Vec<_>) = cold.iter().partition(is_retired);
        self.evict_unused(&retired);
        replaceable.reverse();
        // Misses may have loaded other pages since the ranking, so this looks at the frames again.
        for page in self.coldest_first(frames..before, &ranking) {
            let frame = self.frames().at(page.frame as usize);
            if let Err(error) = self.move_out(frame, &mut replaceable, &mut ranking, allowance) {
                self.directory.use_frames(before, Some(&ranking));
                return Err(error);
            }
        }
        self.directory.finish_shrinking(&ranking);
        Ok(())
    }

    /// The pages in `frames`. Those that have had no ordinary access count as the coldest.
    fn coldest_first(&self, frames: Range<usize>, ranking: &Ranking) -> Vec<Residency> {
        let occupied = frames.map(|it| self.frames().at(it)).filter(|it| it.state().is_resident());
        let mut pages: Vec<_> = occupied
            .map(|frame| {
                let (state, page) = (frame.state(), frame.residency());
                ((!state.is_ring_only() && !state.is_prefetched(), ranking.rank(page)), page)
            })
            .collect();
        pages.sort_unstable_by_key(|&(heat, _)| heat);
        pages.into_iter().map(|(_, page)| page).collect()
    }

    /// Evicts those of the retired `pages` that are still clean and not in use.
    fn evict_unused(&self, pages: &[Residency]) {
        for batch in pages.chunks(EVICTION_BATCH) {
            let current = batch.iter().filter(|&&page| self.frames().is_current(page));
            let claim =
                |page: &Residency| Claim::victim(self.frames().at(page.frame as usize), false);
            self.directory.evict(current.flat_map(claim).collect());
        }
    }

    /// Empties a retired frame. Its page goes to an empty frame, or else to that of the last of the
    /// `replaceable` pages, or else to that of the policy's victim.
    fn move_out(
        &self,
        frame: Frame<'_>,
        replaceable: &mut Vec<Residency>,
        ranking: &mut Ranking,
        allowance: &mut Duration,
    ) -> Result<()> {
        for attempt in 0.. {
            let Some((mut source, file)) = self.claim_retired(frame, allowance)? else { break };
            while replaceable.pop_if(|page| !self.frames().is_current(*page)).is_some() {}
            let (state, page) = (frame.state(), frame.residency());
            let moved = Move { from: frame.id(), record: ranking.record(page), mark: frame.mark() };
            let origin = if state.is_ring_only() { Source::Ring } else { Source::Request };
            let admission = Admission {
                is_read_ahead: state.is_prefetched(),
                preferred_victim: replaceable.last().copied(),
                moved: Some(&moved),
                ..Admission::new(&file, frame.page().number, origin)
            };
            match self.directory.admit(&admission) {
                Ok(mut destination) => {
                    replaceable.pop_if(|_| destination.has_evicted);
                    destination.bytes_mut().copy_from_slice(source.bytes_mut());
                    let to = self.frames().at(destination.frame());
                    to.lsns().set_page_lsn(frame.lsns().page_lsn());
                    ranking.note_move(page, to.residency());
                    self.directory.invalidate([source]);
                    drop(destination.finish());
                    break;
                }
                Err(AdmissionError::DirtyVictim(victim)) if attempt < MAX_DIRTY_DESTINATIONS => {
                    // A removal may hold the victim while it waits for the source (rule 9).
                    drop(source);
                    self.note_outcome(self.write_victim(&victim, &[], None, false));
                    replaceable.push(victim.residency);
                }
                Err(_) => {
                    self.directory.evict(vec![source]);
                    break;
                }
            }
        }
        Ok(())
    }

    /// Claims a retired frame, and writes its page if need be. Returns `None` if it is empty.
    fn claim_retired<'a>(
        &self,
        frame: Frame<'a>,
        allowance: &mut Duration,
    ) -> Result<Option<(Claim<'a>, Arc<Attachment>)>> {
        match self.claim_when_unused(frame, frame.page(), allowance) {
            Ok(mut claim) => {
                let file = self.directory.owner(&claim);
                self.write_claimed(&file, &mut claim)?;
                Ok(Some((claim, file)))
            }
            Err(LatchConflict::WrongPage) => Ok(None),
            Err(conflict) => Err(self.in_the_way(frame, conflict)),
        }
    }

    #[cold]
    fn in_the_way(&self, frame: Frame<'_>, conflict: LatchConflict) -> Error {
        let page = frame.page();
        match self.directory.file(page.file) {
            Some(file) => super::latch_error(&file, page.number, conflict),
            None => Error::new(ErrorKind::InUse, "a guard of a dropped file was forgotten"),
        }
        .with_consequence("the pool can't give up its frame, and so keeps its size")
    }
}
