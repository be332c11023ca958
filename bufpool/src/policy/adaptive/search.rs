//! Finds a page of low rank in a bounded number of steps.

use arrayvec::ArrayVec;

use super::ledger::{Ledger, Rank};
use super::sweep::Sweep;
use crate::policy::{FrameId, Frames};

/// Runners-up carry the luck of one round over to the next.
const SHORTLIST: usize = 8;
/// The latest arrivals are always considered, so that a scan replaces its own pages. There are
/// several because other threads may still have theirs pinned.
const NEWEST: usize = 4;

#[derive(Clone, Copy)]
struct Candidate {
    rank: Rank,
    frame: FrameId,
    /// What its worth is multiplied by: more than 1 if it is dirty and writes have a price.
    weight: f32,
}

pub(super) struct Search {
    sweep: Sweep,
    /// Lowest rank first. Only a hint: a frame may have changed hands since it was listed.
    shortlist: ArrayVec<Candidate, SHORTLIST>,
    newest: [FrameId; NEWEST],
    write_cost: f32,
}

impl Search {
    pub(super) fn new(frames: usize, seed: u64, write_cost: f32) -> Self {
        let sweep = Sweep::new(frames, seed);
        Self { sweep, shortlist: ArrayVec::new(), newest: [0; NEWEST], write_cost }
    }

    pub(super) fn note_arrival(&mut self, frame: FrameId) {
        self.newest.copy_within(..NEWEST - 1, 1);
        self.newest[0] = frame;
    }

    /// The lowest of one round of frames, the newest and the runners-up. It is not queued, and was
    /// evictable when it was listed.
    pub(super) fn lowest(&mut self, ledger: &Ledger, frames: Frames<'_>) -> Option<FrameId> {
        self.shortlist.retain(|candidate| {
            candidate.rank = ledger.rank(candidate.frame, candidate.weight);
            candidate.rank != Rank::LAST
        });
        self.shortlist.sort_unstable_by_key(|candidate| candidate.rank);
        let mut sweep = self.sweep.clone();
        for frame in self.newest {
            self.consider(ledger, frames, frame);
        }
        for block in sweep.round() {
            block.for_each(|frame| self.consider(ledger, frames, frame));
        }
        self.sweep = sweep;
        self.shortlist.pop_at(0).map(|candidate| candidate.frame)
    }

    /// The last resort, when nearly every frame is pinned.
    pub(super) fn any_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        self.sweep.lap().find(|&frame| frames.is_evictable(frame))
    }

    /// What `lowest` is likely to find: the runners-up, then the two lowest of each coming round.
    pub(super) fn forecast(&self, ledger: &Ledger) -> impl Iterator<Item = FrameId> {
        let listed = self.shortlist.iter().map(|candidate| candidate.frame);
        let mut sweep = self.sweep.clone();
        let coming = (0..sweep.rounds()).flat_map(move |_| {
            let mut lowest = [(Rank::LAST, 0); 2];
            for frame in sweep.round().flatten() {
                let found = (ledger.rank(frame, 1.0), frame);
                if found < lowest[1] && !self.is_listed(frame) {
                    lowest = [lowest[0].min(found), lowest[0].max(found)];
                }
            }
            lowest
        });
        listed
            .map(|frame| (ledger.rank(frame, 1.0), frame))
            .chain(coming)
            .filter_map(|(rank, frame)| (rank != Rank::LAST).then_some(frame))
    }

    #[inline]
    fn consider(&mut self, ledger: &Ledger, frames: Frames<'_>, frame: FrameId) {
        if ledger.rank(frame, 1.0) < self.bar() {
            self.list(ledger, frames, frame);
        }
    }

    /// Only here are the pool's own frames looked at, each of which is likely a cache miss.
    fn list(&mut self, ledger: &Ledger, frames: Frames<'_>, frame: FrameId) {
        if self.is_listed(frame) || !frames.is_evictable(frame) {
            return;
        }
        let is_priced = self.write_cost > 0.0 && frames.is_dirty(frame);
        let weight = if is_priced { 1.0 + self.write_cost } else { 1.0 };
        let rank = ledger.rank(frame, weight);
        if rank < self.bar() {
            self.shortlist.truncate(SHORTLIST - 1);
            let place = self.shortlist.partition_point(|other| other.rank <= rank);
            self.shortlist.insert(place, Candidate { rank, frame, weight });
        }
    }

    /// The rank to beat for a place on the shortlist.
    #[inline]
    fn bar(&self) -> Rank {
        self.shortlist.get(SHORTLIST - 1).map_or(Rank::LAST, |candidate| candidate.rank)
    }

    fn is_listed(&self, frame: FrameId) -> bool {
        self.shortlist.iter().any(|candidate| candidate.frame == frame)
    }
}
