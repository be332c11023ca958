//! Keeps time and each page's record, and ranks the pages.

use std::hint::select_unpredictable;
use std::ops::Range;

use super::census::Census;
use super::history::History;
use super::model::Model;
use super::prefetch::prefetch;
use super::record::{Record, Standing};
use super::shield::Shield;
use crate::policy::{FrameId, Frames, PageId};

/// Uses within 1/100 of a turnover count once: they are one visit, such as a scan's to each row.
const BURST_SHARE: usize = 100;
/// Each step of its count mutes a page for this many more bursts. The hottest are then reported five
/// times a turnover, which is all that it takes to keep them.
const BURSTS_PER_STEP: u32 = 3;
/// Every hit reads the tick, so it is published only this often in a burst's time.
const PUBLICATIONS_PER_BURST: u32 = 4;
/// A page's count of uses halves in about so many turnovers, which outlasts its ghost.
const HALF_LIFE_TURNOVERS: f32 = 16.0;
/// A ring, with its read-ahead, is at most 1/8 of the pool, so it fills within 1/8 of a turnover.
const GRACE_SHARE: usize = 8;

/// The coarse order in which pages leave. Within a tier, worth decides.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Tier {
    Ordinary = 0,
    /// Read ahead less than a turnover ago.
    Awaited = 1,
    /// Proven, while a scan runs.
    Shielded = 2,
    /// Just loaded by a ring or a read-ahead, which is about to want it.
    InGrace = 3,
}

/// The lowest goes first: by tier, then by worth, then the youngest, which holds part of a loop.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank(u64);

impl Rank {
    pub(super) const LAST: Self = Self(u64::MAX);

    /// A worth is not negative and an age is below 2^31, so each takes 31 bits.
    fn new(tier: Tier, worth: f32, age: u32) -> Self {
        Self((tier as u64) << 62 | u64::from(worth.to_bits()) << 31 | u64::from(age))
    }
}

pub(super) struct Ledger {
    /// Ticks are loads, and a turnover is as many of them as there are frames.
    now: u32,
    turnover: u32,
    burst: u32,
    grace: u32,
    published: u32,
    records: Vec<u64>,
    pub(super) history: History,
    pub(super) model: Model,
    pub(super) shield: Shield,
    frame_census: Census,
    history_census: Census,
}

impl Ledger {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        Self {
            now: 0,
            turnover: frames as u32,
            burst: (frames / BURST_SHARE).max(1) as u32,
            grace: (frames / GRACE_SHARE) as u32 + 1,
            published: 0,
            records: vec![Record::ABSENT.0; frames],
            history: History::new(frames, seed),
            model: Model::new(frames),
            shield: Shield::new(frames),
            frame_census: Census::default(),
            history_census: Census::default(),
        }
    }

    #[inline]
    pub(super) fn record(&self, frame: FrameId) -> Record {
        Record(self.records[frame])
    }

    #[inline]
    pub(super) fn prefetch(&self, block: Range<FrameId>) {
        prefetch(&self.records[block]);
    }

    pub(super) fn age(&self, frame: FrameId) -> u32 {
        self.record(frame).age(self.now)
    }

    pub(super) fn set_queued(&mut self, frame: FrameId, queued: bool) {
        self.records[frame] = self.record(frame).queued(queued).0;
    }

    /// Moves time on by one load, and does that load's share of the learning.
    pub(super) fn tick(&mut self, frames: Frames<'_>) {
        self.now = self.now.wrapping_add(1);
        if self.now.wrapping_sub(self.published) >= self.burst / PUBLICATIONS_PER_BURST {
            self.published = self.now;
            frames.set_tick(self.now);
        }
        let (now, published) = (self.now, self.published);
        let unmute = |frame| frames.set_mark(frame, published);
        self.frame_census.advance(&mut self.records, &mut self.model, now, unmute);
        self.history_census.advance(self.history.records_mut(), &mut self.model, now, |_| {});
        self.model.tick();
        self.shield.count_load();
    }

    /// Books a page that no ordinary request has wanted yet. Its ghost stays where it is.
    pub(super) fn admit_unused(&mut self, frames: Frames<'_>, frame: FrameId, standing: Standing) {
        self.records[frame] = Record::new(standing, 0, self.now).0;
        frames.set_mark(frame, self.published);
    }

    /// Books the first ordinary use of `page` since it was loaded.
    pub(super) fn admit(&mut self, frames: Frames<'_>, frame: FrameId, page: PageId) {
        let record = match self.history.take(page) {
            Some(ghost) => self.reuse(ghost, false),
            None => Record::new(Standing::Used, page.file, self.now),
        };
        self.store_and_mute(frames, frame, record);
    }

    /// Whether a hit on a used page is part of a burst. The pool reports those that came before it
    /// had delivered the first.
    pub(super) fn is_repeat(&self, frame: FrameId) -> bool {
        self.age(frame) < self.muted_ticks(self.record(frame))
    }

    pub(super) fn count_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        let record = self.reuse(self.record(frame), true);
        self.store_and_mute(frames, frame, record);
    }

    pub(super) fn leave_ghost(&mut self, frame: FrameId, page: PageId) {
        let record = self.record(frame);
        if record.standing() == Standing::Used {
            self.history.insert(page, record, self.now);
        }
    }

    pub(super) fn clear(&mut self, frame: FrameId) {
        self.records[frame] = Record::ABSENT.0;
    }

    /// The tier of the page in `frame`, and its worth in hits per tick.
    #[inline]
    pub(super) fn appraise(&self, frame: FrameId) -> (Tier, f32) {
        let record = self.record(frame);
        let age = record.age(self.now);
        match record.standing() {
            Standing::Used => (self.tier_if_used(record, age), self.model.worth(record, age)),
            _ if age < self.grace => (Tier::InGrace, 0.0),
            Standing::Ahead if age < self.turnover => (Tier::Awaited, 0.0),
            _ => (Tier::Ordinary, 0.0),
        }
    }

    /// The rank of `frame` with its worth multiplied by `weight`, or the last if it needs none
    /// because it is empty or queued.
    #[inline]
    pub(super) fn rank(&self, frame: FrameId, weight: f32) -> Rank {
        let record = self.record(frame);
        if record.is_queued() || record == Record::ABSENT {
            return Rank::LAST;
        }
        let (tier, worth) = self.appraise(frame);
        Rank::new(tier, worth * weight, record.age(self.now))
    }

    /// At most the rank of each frame in `block`, and nearly always equal to it. This is where a
    /// search spends its time, so it has no branches.
    #[inline]
    pub(super) fn floors(&self, block: Range<FrameId>) -> impl Iterator<Item = Rank> {
        self.records[block].iter().map(|&word| {
            let (record, age) = (Record(word), Record(word).age(self.now));
            let rank =
                Rank::new(self.tier_if_used(record, age), self.model.worth(record, age), age);
            select_unpredictable(record.is_queued(), Rank::LAST, rank)
        })
    }

    #[inline]
    fn tier_if_used(&self, record: Record, age: u32) -> Tier {
        select_unpredictable(self.shield.covers(record, age), Tier::Shielded, Tier::Ordinary)
    }

    /// Learns from another use of a page, and returns its new record.
    fn reuse(&mut self, record: Record, is_hit: bool) -> Record {
        let gap = record.age(self.now);
        self.model.count_use(record, gap);
        let is_soon = gap < self.turnover;
        if is_soon && !record.is_proven() {
            self.shield.count_proof();
        }
        let half_lives = gap as f32 / (HALF_LIFE_TURNOVERS * self.turnover as f32);
        let uses = record.uses() / (1.0 + half_lives) + 1.0;
        record.reused(self.now, uses, self.model.gap(gap), is_hit || is_soon)
    }

    fn store_and_mute(&mut self, frames: Frames<'_>, frame: FrameId, record: Record) {
        self.records[frame] = record.0;
        frames.set_mark(frame, self.now.wrapping_add(self.muted_ticks(record)));
    }

    fn muted_ticks(&self, record: Record) -> u32 {
        self.burst * (1 + BURSTS_PER_STEP * record.step() as u32)
    }
}
