//! Keeps each page's record, and ranks the pages.

use std::ops::Range;

use super::census::Census;
use super::clock::Clock;
use super::history::{History, WAYS};
use super::model::Model;
use super::prefetch::prefetch;
use super::rank::{Rank, Tier};
use super::record::{Record, Standing};
use super::shield::Shield;
use super::shift::Shift;
use crate::policy::{FrameId, Frames, PageId};

/// A page's count of uses halves in about so many turnovers, which outlasts its ghost.
const HALF_LIFE_TURNOVERS: f32 = 16.0;
/// A ring, with its read-ahead, is at most 1/8 of the pool, so it fills within 1/8 of a turnover.
const GRACE_SHARE: usize = 8;

pub(super) struct Ledger {
    clock: Clock,
    turnover: u32,
    grace: u32,
    records: Vec<u64>,
    pub(super) history: History,
    pub(super) model: Model,
    pub(super) shield: Shield,
    pub(super) shift: Shift,
    frame_census: Census,
    history_census: Census,
}

impl Ledger {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        Self {
            clock: Clock::new(frames),
            turnover: frames as u32,
            grace: (frames / GRACE_SHARE) as u32 + 1,
            records: vec![Record::ABSENT.0; frames],
            history: History::new(frames, seed),
            model: Model::new(frames),
            shield: Shield::new(frames),
            shift: Shift::new(frames),
            frame_census: Census::new(frames, frames),
            history_census: Census::new(frames * WAYS, frames),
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
        self.record(frame).age(self.clock.now())
    }

    pub(super) fn set_queued(&mut self, frame: FrameId, queued: bool) {
        self.records[frame] = self.record(frame).queued(queued).0;
    }

    /// Moves time on by one load, and does that load's share of the learning.
    pub(super) fn tick(&mut self, frames: Frames<'_>) {
        self.clock.tick(frames);
        let now = self.clock.now();
        if self.frame_census.is_due() {
            let unmute = |frame| self.clock.unmute(frames, frame);
            self.frame_census.visit(&mut self.records, &mut self.model, now, unmute);
        }
        if self.history_census.is_due() {
            self.history_census.visit(self.history.records_mut(), &mut self.model, now, |_| {});
        }
        self.model.tick();
        self.shield.count_load();
        self.shift.count_load();
    }

    /// Books a page that no ordinary request has wanted yet. Its ghost stays where it is.
    pub(super) fn admit_unused(&mut self, frames: Frames<'_>, frame: FrameId, standing: Standing) {
        self.records[frame] = Record::new(standing, 0, self.clock.now()).0;
        self.clock.unmute(frames, frame);
    }

    /// Books the first ordinary use of `page` since it was loaded. It is not muted yet, since
    /// its next hits may come in a lull.
    pub(super) fn admit(&mut self, frames: Frames<'_>, frame: FrameId, page: PageId) {
        let record = match self.history.take(page) {
            Some(ghost) => self.reuse(ghost, false),
            None => Record::new(Standing::Used, page.file, self.clock.now()),
        };
        self.records[frame] = record.0;
        self.clock.count_arrival();
        self.clock.unmute(frames, frame);
    }

    /// Books a hit on a used page, and says whether it counts as another use.
    pub(super) fn count_hit(&mut self, frames: Frames<'_>, frame: FrameId) -> bool {
        let record = self.record(frame);
        if !self.clock.is_repeat(record) {
            self.clock.count_hit();
            self.records[frame] = self.reuse(record, true).0;
            self.clock.mute(frames, frame, self.record(frame));
            return true;
        }
        // One repeat may be the first hit of a lull. A second shows a visit that goes on.
        if record.is_repeated() {
            self.clock.mute(frames, frame, record);
        }
        self.records[frame] = record.repeated().0;
        false
    }

    pub(super) fn leave_ghost(&mut self, frame: FrameId, page: PageId) {
        let record = self.record(frame);
        if record.standing() == Standing::Used {
            self.history.insert(page, record, self.clock.now());
        }
    }

    pub(super) fn clear(&mut self, frame: FrameId) {
        self.records[frame] = Record::ABSENT.0;
    }

    /// The tier of the page in `frame`, and its worth in hits per tick.
    #[inline(always)]
    pub(super) fn appraise(&self, frame: FrameId) -> (Tier, f32) {
        let record = self.record(frame);
        let age = record.age(self.clock.now());
        let worth = self.worth(record, age);
        match record.standing() {
            Standing::Used if self.shield.covers(record, age) => (Tier::Shielded, worth),
            Standing::Used => (Tier::Ordinary, worth),
            _ if age < self.grace => (Tier::InGrace, 0.0),
            Standing::Ahead if age < self.turnover => (Tier::Awaited, 0.0),
            _ => (Tier::Ordinary, 0.0),
        }
    }

    /// The rank of `frame` with its worth multiplied by `weight`, unless it is empty or queued.
    #[inline(always)]
    pub(super) fn rank(&self, frame: FrameId, weight: f32) -> Option<Rank> {
        let record = self.record(frame);
        if record.is_queued() || record == Record::ABSENT {
            return None;
        }
        let (tier, worth) = self.appraise(frame);
        Some(Rank::new(tier, worth * weight, record.age(self.clock.now()), frame))
    }

    /// The worth of each frame in `block`, whatever its tier.
    #[inline]
    pub(super) fn worths(&self, block: Range<FrameId>) -> impl Iterator<Item = f32> {
        let now = self.clock.now();
        self.records[block].iter().map(move |&word| self.worth(Record(word), Record(word).age(now)))
    }

    #[inline(always)]
    fn worth(&self, record: Record, age: u32) -> f32 {
        self.shift.discounted(self.model.worth(record, age), age)
    }

    /// Learns from another use of a page, and returns its new record.
    fn reuse(&mut self, record: Record, is_hit: bool) -> Record {
        let gap = record.age(self.clock.now());
        self.model.count_use(record, gap);
        self.shield.count_use(record, gap, is_hit);
        self.shift.count_use(gap, is_hit);
        let half_lives = gap as f32 / (HALF_LIFE_TURNOVERS * self.turnover as f32);
        let uses = record.uses() / (1.0 + half_lives) + 1.0;
        record.reused(self.clock.now(), uses, self.model.gap(gap), is_hit || gap < self.turnover)
    }
}
