//! Finds a page of low rank in a bounded number of steps.

use std::hint::select_unpredictable;
use std::ops::Range;

use arrayvec::ArrayVec;

use super::ledger::{Ledger, Rank};
use super::sweep::{ROUND_FRAMES, Sweep};
use crate::policy::{FrameId, Frames};

/// Runners-up carry the luck of one round over to the next.
const SHORTLIST: usize = 8;
/// The latest arrivals are always considered, so that a scan replaces its own pages. There are
/// several because other threads may still have theirs pinned.
const NEWEST: usize = 4;
/// A round yields one victim on average, but it is often two.
const FORECAST_PER_ROUND: usize = 2;

/// The frames of one round, with a [floor](Ledger::floors) for the rank of each.
struct Sample {
    floors: [Rank; NEWEST + ROUND_FRAMES],
    frames: [FrameId; NEWEST + ROUND_FRAMES],
    len: usize,
}

impl Sample {
    fn new() -> Self {
        Self { floors: [Rank::LAST; _], frames: [0; _], len: 0 }
    }

    #[inline]
    fn add(&mut self, ledger: &Ledger, block: Range<FrameId>) {
        let places = self.floors[self.len..].iter_mut().zip(&mut self.frames[self.len..]);
        self.len += block.len();
        for ((floor, frame), found) in places.zip(ledger.floors(block.clone()).zip(block)) {
            (*floor, *frame) = found;
        }
    }

    /// Removes the lowest, if that is below `bar`.
    fn take_lowest(&mut self, bar: Rank) -> Option<FrameId> {
        let (mut lowest, mut place) = (bar, 0);
        for (other_place, &other) in self.floors.iter().enumerate() {
            place = select_unpredictable(other < lowest, other_place, place);
            lowest = lowest.min(other);
        }
        (lowest < bar).then(|| {
            self.floors[place] = Rank::LAST;
            self.frames[place]
        })
    }
}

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
    /// For so many more rounds, pinned frames are passed over.
    wary_rounds: usize,
}

impl Search {
    pub(super) fn new(frames: usize, seed: u64, write_cost: f32) -> Self {
        let sweep = Sweep::new(frames, seed);
        Self { sweep, shortlist: ArrayVec::new(), newest: [0; NEWEST], write_cost, wary_rounds: 0 }
    }

    pub(super) fn note_arrival(&mut self, frame: FrameId) {
        self.newest.copy_within(..NEWEST - 1, 1);
        self.newest[0] = frame;
    }

    /// Reports that a chosen page was pinned. Looking for pins costs a cache miss for each
    /// candidate, and cold pages seldom have any, so it is done only for a lap after this.
    pub(super) fn beware_of_pins(&mut self) {
        self.wary_rounds = self.sweep.rounds() + SHORTLIST;
    }

    /// The lowest of one round of frames, the newest and the runners-up. It is not queued.
    pub(super) fn lowest(&mut self, ledger: &Ledger, frames: Frames<'_>) -> Option<FrameId> {
        self.shortlist.retain(|candidate| {
            candidate.rank = ledger.rank(candidate.frame, candidate.weight);
            candidate.rank != Rank::LAST
        });
        self.shortlist.sort_unstable_by_key(|candidate| candidate.rank);

        let mut sample = Sample::new();
        self.newest.iter().for_each(|&frame| sample.add(ledger, frame..frame + 1));
        self.sweep.round().for_each(|block| sample.add(ledger, block));
        self.sweep.clone().round().for_each(|block| ledger.prefetch(block));
        while let Some(frame) = sample.take_lowest(self.bar()) {
            self.list(ledger, frames, frame);
        }
        self.wary_rounds = self.wary_rounds.saturating_sub(1);
        self.shortlist.pop_at(0).map(|candidate| candidate.frame)
    }

    /// The last resort, when nearly every frame is pinned.
    pub(super) fn any_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        self.sweep.lap().find(|&frame| frames.is_evictable(frame))
    }

    /// What `lowest` is likely to find: the runners-up, then the lowest of each coming round.
    pub(super) fn forecast(&self, ledger: &Ledger) -> impl Iterator<Item = FrameId> {
        let listed = self.shortlist.iter().map(|candidate| candidate.frame);
        let mut sweep = self.sweep.clone();
        let coming = (0..sweep.rounds()).flat_map(move |_| {
            let mut sample = Sample::new();
            sweep.round().for_each(|block| sample.add(ledger, block));
            let lowest = [(); FORECAST_PER_ROUND].map(|()| sample.take_lowest(Rank::LAST));
            lowest.into_iter().flatten().filter(|&frame| !self.is_listed(frame))
        });
        listed.chain(coming).filter(|&frame| ledger.rank(frame, 1.0) != Rank::LAST)
    }

    fn list(&mut self, ledger: &Ledger, frames: Frames<'_>, frame: FrameId) {
        if self.is_listed(frame) || (self.wary_rounds > 0 && !frames.is_evictable(frame)) {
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
