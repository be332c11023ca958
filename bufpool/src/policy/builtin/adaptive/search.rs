//! Finds pages of low rank in a bounded number of steps.

use arrayvec::ArrayVec;

use super::page_records::PageRecords;
use super::rank::Rank;
use super::sample_order::{BLOCK_FRAMES, SampleOrder};
use crate::policy::replacer::{FrameId, Frames};

/// One search finds up to this many victims, which spreads its fixed costs.
const MAX_BATCH: usize = 8;
/// 16 frames are sampled for each victim. Twice as many save less than 0.1% of the misses.
const BLOCKS_PER_VICTIM: usize = 2;
/// A small sample varies more, so even a search for one victim samples 32 frames.
const MIN_BLOCKS: usize = 4;
/// The best pages that a search did not choose are candidates again in the next search.
const RUNNERS_UP_PER_VICTIM: usize = 2;
const MIN_RUNNERS_UP: usize = 8;
/// The pages admitted since the last search are always candidates, so that a scan replaces its own
/// pages. This many earlier ones are too, because other threads may have had them pinned.
const EARLIER_ADMISSIONS: usize = 3;
/// During a scan the samples lose to the scan's own pages. After this many such searches in a row,
/// only one search in a few takes a sample, until one finds a victim.
const STREAK: u32 = 512;
const SEARCHES_PER_SAMPLE: u32 = 4;

const MAX_RUNNERS_UP: usize = MAX_BATCH * RUNNERS_UP_PER_VICTIM;
const MAX_ADMISSIONS: usize = (MAX_BATCH + EARLIER_ADMISSIONS).next_power_of_two();
const MAX_ROUND: usize = MAX_BATCH * BLOCKS_PER_VICTIM * BLOCK_FRAMES;

type Candidates = ArrayVec<Rank, { MAX_RUNNERS_UP + MAX_ADMISSIONS + MAX_ROUND }>;

pub(super) struct Search {
    batch: usize,
    order: SampleOrder,
    /// Lowest rank first. This is only a hint, since a frame may hold another page by now.
    runners_up: ArrayVec<FrameId, MAX_RUNNERS_UP>,
    /// A circular buffer of the frames that were admitted last. The latest is at index `newest`.
    admitted: [FrameId; MAX_ADMISSIONS],
    newest: usize,
    /// How many searches in a row have chosen only pages just loaded for the first time.
    streak: u32,
    pub(super) write_cost: f32,
    /// For this many more rounds, pinned frames are skipped.
    pin_check_rounds: usize,
}

impl Search {
    /// A search for about `batch` victims at a time.
    pub(super) fn new(frames: usize, batch: usize, seed: u64, write_cost: f32) -> Self {
        let batch = batch.clamp(1, MAX_BATCH);
        Self {
            batch,
            order: SampleOrder::new(frames, (batch * BLOCKS_PER_VICTIM).max(MIN_BLOCKS), seed),
            runners_up: ArrayVec::new(),
            admitted: [0; MAX_ADMISSIONS],
            newest: 0,
            streak: 0,
            write_cost,
            pin_check_rounds: 0,
        }
    }

    /// The most victims that one search finds.
    pub(super) fn batch(&self) -> usize {
        self.batch
    }

    pub(super) fn note_admission(&mut self, frame: FrameId) {
        self.newest = (self.newest + 1) % MAX_ADMISSIONS;
        self.admitted[self.newest] = frame;
    }

    /// Reports that a chosen page was pinned. Checking for pins costs a CPU cache miss for each
    /// candidate, and cold pages are seldom pinned, so searches check only for one pass after this.
    pub(super) fn start_checking_pins(&mut self) {
        self.pin_check_rounds = self.order.rounds() + MIN_RUNNERS_UP;
    }

    /// Returns the frames of lowest rank among the runners-up, the latest admissions and one round
    /// of sampled frames. None of them is in the victim queue.
    pub(super) fn lowest(
        &mut self,
        pages: &PageRecords,
        frames: Frames<'_>,
    ) -> ArrayVec<FrameId, MAX_BATCH> {
        let mut candidates = Candidates::new();
        for &frame in &self.runners_up {
            self.consider(pages, frames, frame, Rank::LAST, &mut candidates);
        }
        // If the runners-up can fill this batch, only pages that rank below one of them matter.
        let has_enough = candidates.len() >= self.batch.max(MIN_RUNNERS_UP / 2);
        let cutoff = candidates.iter().copied().max().filter(|_| has_enough).unwrap_or(Rank::LAST);
        for frame in self.latest_admitted() {
            self.consider(pages, frames, frame, cutoff, &mut candidates);
        }
        if !has_enough || self.streak < STREAK || self.streak.is_multiple_of(SEARCHES_PER_SAMPLE) {
            let mut buffer = [0; MAX_ROUND];
            for &frame in prefilter(&mut self.order, pages, cutoff, &mut buffer) {
                self.consider(pages, frames, frame as FrameId, cutoff, &mut candidates);
            }
            self.order.clone().round().for_each(|block| pages.prefetch(block));
        }
        self.pin_check_rounds = self.pin_check_rounds.saturating_sub(1);

        let runners_up = (self.batch * RUNNERS_UP_PER_VICTIM).max(MIN_RUNNERS_UP);
        let mut lowest = lowest_of(&mut candidates, self.batch + runners_up);
        let victims: ArrayVec<_, _> = lowest.by_ref().take(self.batch).collect();
        self.runners_up = lowest.collect();
        // A page that has come back from the history should displace any stale one soon.
        let is_new = |&frame: &FrameId| {
            self.admitted.contains(&frame) && pages.record(frame).frequency_level() == 0
        };
        let are_all_new = victims.iter().all(is_new);
        self.streak = if are_all_new { self.streak.wrapping_add(1) } else { 0 };
        victims
    }

    /// Finds any evictable frame. This is the last resort when nearly every frame is pinned.
    pub(super) fn any_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        self.order.full_pass().find(|&frame| frames.is_evictable(frame))
    }

    /// Predicts what `lowest` will find: first the runners-up and the latest admissions, then the
    /// lowest frames of each coming round. A round yields one batch on average, but some yield
    /// more.
    pub(super) fn forecast(&self, pages: &PageRecords) -> impl Iterator<Item = FrameId> {
        let known = self.runners_up.iter().copied().chain(self.latest_admitted());
        let first = in_order(pages, known, self.runners_up.len() + self.batch);
        let mut order = self.order.clone();
        let coming = (0..order.rounds())
            .flat_map(move |_| in_order(pages, order.round().flatten(), 2 * self.batch));
        first.clone().into_iter().chain(coming.filter(move |frame| !first.contains(frame)))
    }

    fn latest_admitted(&self) -> impl Iterator<Item = FrameId> {
        (0..self.batch + EARLIER_ADMISSIONS)
            .map(|back| self.admitted[self.newest.wrapping_sub(back) % MAX_ADMISSIONS])
    }

    /// Adds `frame` to the candidates if it ranks below `cutoff`.
    #[inline(always)]
    fn consider(
        &self,
        pages: &PageRecords,
        frames: Frames<'_>,
        frame: FrameId,
        cutoff: Rank,
        candidates: &mut Candidates,
    ) {
        let costs_a_write = self.write_cost > 0.0 && frames.is_dirty(frame);
        let weight = if costs_a_write { 1.0 + self.write_cost } else { 1.0 };
        if let Some(rank) = pages.rank(frame, weight)
            && rank < cutoff
            && (self.pin_check_rounds == 0 || frames.is_evictable(frame))
        {
            candidates.push(rank);
        }
    }
}

/// Returns the frames of the next round that may rank below `cutoff`. The CPU cannot predict which
/// they are, so the loop has no branch: it stores every frame, and advances the index only for the
/// frames that it keeps.
fn prefilter<'a>(
    order: &mut SampleOrder,
    pages: &PageRecords,
    cutoff: Rank,
    buffer: &'a mut [u32; MAX_ROUND],
) -> &'a [u32] {
    let (limit, mut kept) = (cutoff.without_frame(), 0);
    for block in order.round() {
        for (frame, bound) in (block.start..).zip(pages.lower_bounds(block.start)) {
            buffer[kept % MAX_ROUND] = frame as u32;
            kept += usize::from((bound <= limit) & (frame < block.end));
        }
    }
    &buffer[..kept]
}

/// The `count` lowest of the `listed` frames, ignoring pins and the write cost.
fn in_order(
    pages: &PageRecords,
    listed: impl Iterator<Item = FrameId>,
    count: usize,
) -> ArrayVec<FrameId, { MAX_BATCH + MAX_RUNNERS_UP }> {
    let mut candidates = listed.filter_map(|frame| pages.rank(frame, 1.0)).collect();
    lowest_of(&mut candidates, count).collect()
}

/// The frames of the `count` lowest `candidates`, in order and without duplicates.
fn lowest_of(candidates: &mut Candidates, count: usize) -> impl Iterator<Item = FrameId> {
    if candidates.len() > 2 * count {
        candidates.select_nth_unstable(count);
        candidates.truncate(count);
    }
    candidates.sort_unstable();
    candidates.truncate(count);
    candidates.chunk_by(Rank::eq).map(|copies| copies[0].frame())
}
