//! Keeps a record of each page, passes each access on to the model, and ranks the pages.

use std::array::from_fn;
use std::ops::Range;

use fastrand::Rng;

use super::age_sampler::AgeSampler;
use super::history::{History, WAYS};
use super::load_clock::LoadClock;
use super::model::Model;
use super::rank::{Priority, Rank};
use super::record::{Record, Status};
use super::sample_order::BLOCK_FRAMES;
use super::scan_protection::ScanProtection;
use super::shift_detector::ShiftDetector;
use crate::policy::replacer::{FrameId, Frames, PageId, PageRecord};
use crate::sys::prefetch::prefetch;

/// A page's access count halves in about this many pool sizes, which is longer than the page's
/// record stays in the history.
const HALF_LIFE_POOL_SIZES: f32 = 16.0;
/// A page that a ring buffer or read-ahead has loaded has a grace period of 1/8 of a pool size. A
/// ring buffer, with its read-ahead, has at most 1/8 of the frames, so it fills within that time.
const GRACE_DIVISOR: usize = 8;
/// A miss that scan protection caused is charged to the pages in this many random frames, so a
/// group that has only a few of the frames is seldom charged.
const DEBTOR_SAMPLE: usize = 8;
/// Below this frequency level the hit after a counted one is reported too. Even while the clock
/// stands still, that tells a hot page from one that was only read back.
const MIN_SKIPPED_LEVEL: usize = 3;

pub(super) struct PageRecords {
    clock: LoadClock,
    pool_size: u32,
    grace_period: u32,
    /// The [`Record`] of each frame, and absent ones up to the end of the last block.
    records: Vec<u64>,
    pub(super) history: History,
    pub(super) model: Model,
    pub(super) scan_protection: ScanProtection,
    pub(super) shift_detector: ShiftDetector,
    resident_sampler: AgeSampler,
    history_sampler: AgeSampler,
    random: Rng,
}

impl PageRecords {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        Self {
            clock: LoadClock::new(frames),
            pool_size: frames as u32,
            grace_period: (frames / GRACE_DIVISOR) as u32 + 1,
            records: vec![Record::ABSENT.0; frames.next_multiple_of(BLOCK_FRAMES)],
            history: History::new(frames, seed),
            model: Model::new(frames),
            scan_protection: ScanProtection::new(frames),
            shift_detector: ShiftDetector::new(frames),
            resident_sampler: AgeSampler::new(frames, frames),
            history_sampler: AgeSampler::new(frames * WAYS, frames),
            random: Rng::with_seed(seed),
        }
    }

    /// Takes over the pages, and what has been learnt, from before the pool was resized.
    pub(super) fn inherit(&mut self, old: Self, frames: Frames<'_>) {
        let kept = old.records.len().min(self.records.len());
        self.records[..kept].copy_from_slice(&old.records[..kept]);
        self.clock.set(frames, old.clock.now());
        // The ghosts can't be rehashed, so the old table stays for as long as its size is close.
        // Beyond that the model's ages, which are in pool sizes, would mislead it too.
        let sets = old.history.sets();
        if (sets * 2 / 3..=sets * 3 / 2).contains(&frames.count()) {
            self.history_sampler = AgeSampler::new(sets * WAYS, frames.count());
            self.history = old.history;
            self.model.inherit(old.model);
        }
    }

    /// The page's rank, and its record with its age in place of the tick, which is this instance's.
    pub(super) fn export(&self, frame: FrameId) -> PageRecord {
        // Ranks are compared across partitions, and one partition's cold pages must not outrank the
        // hot pages of another that has seen no scan.
        let rank = self.rank(frame, 1.0).map_or(0, |rank| match self.evaluate(frame) {
            (Priority::BeforeScan, density) => {
                Rank::order(Priority::Normal, density, self.age(frame))
            }
            _ => rank.without_frame(),
        });
        PageRecord { rank, word: self.record(frame).queued(false).stamped(self.age(frame)).0 }
    }

    /// Returns false if the page has had no ordinary access, and so has no record worth keeping.
    pub(super) fn import(&mut self, frames: Frames<'_>, frame: FrameId, page: PageRecord) -> bool {
        let (record, age) = (Record(page.word), page.word as u32);
        let is_kept = record.status() == Status::Accessed;
        if is_kept {
            self.records[frame] = record.stamped(self.clock.now().wrapping_sub(age)).0;
            self.clock.report_next_hit(frames, frame);
        }
        is_kept
    }

    #[inline]
    pub(super) fn record(&self, frame: FrameId) -> Record {
        Record(self.records[frame])
    }

    #[inline]
    pub(super) fn prefetch(&self, block: Range<FrameId>) {
        prefetch(&self.records[block]);
    }

    pub(super) fn pool_size(&self) -> usize {
        self.pool_size as usize
    }

    pub(super) fn now(&self) -> u32 {
        self.clock.now()
    }

    pub(super) fn age(&self, frame: FrameId) -> u32 {
        self.record(frame).age(self.clock.now())
    }

    pub(super) fn set_queued(&mut self, frame: FrameId, queued: bool) {
        self.records[frame] = self.record(frame).queued(queued).0;
    }

    /// Advances the clock by one load, and does that load's share of the sampling and learning.
    pub(super) fn tick(&mut self, frames: Frames<'_>) {
        self.clock.tick(frames);
        let now = self.clock.now();
        if self.resident_sampler.is_due() {
            let report_next_hit = |frame| self.clock.report_next_hit(frames, frame);
            self.resident_sampler.sample(
                &mut self.records[..],
                &mut self.model,
                now,
                report_next_hit,
            );
        }
        if self.history_sampler.is_due() {
            self.history_sampler.sample(&mut self.history, &mut self.model, now, |_| {});
        }
        self.model.tick();
        self.scan_protection.tick();
    }

    /// Tells the two detectors of a load.
    pub(super) fn count_load(&mut self) {
        self.scan_protection.count_load();
        self.shift_detector.count_load();
    }

    /// Records a page that a ring buffer or read-ahead has loaded. Any record of the page in the
    /// history stays there until the page has an ordinary access.
    pub(super) fn load_speculatively(
        &mut self,
        frames: Frames<'_>,
        frame: FrameId,
        status: Status,
    ) {
        self.records[frame] = Record::new(status, 0, self.clock.now()).0;
        self.clock.report_next_hit(frames, frame);
    }

    /// Records the first ordinary access to `page` since it was loaded. Its hits are not skipped
    /// yet, because the next ones may come while the clock is stalled, and would then count.
    pub(super) fn admit(
        &mut self,
        frames: Frames<'_>,
        frame: FrameId,
        page: PageId,
        is_streamed: bool,
    ) {
        let record = match self.history.take(page) {
            Some(ghost) => self.reuse(ghost, false),
            None if is_streamed => Record::streamed(page.file, self.clock.now()),
            None => Record::new(Status::Accessed, page.file, self.clock.now()),
        };
        self.records[frame] = record.0;
        self.clock.count_admission();
        self.clock.report_next_hit(frames, frame);
    }

    /// Records a hit on an admitted page, and returns whether the hit counts as a new access.
    pub(super) fn count_hit(&mut self, frames: Frames<'_>, frame: FrameId) -> bool {
        let record = self.record(frame);
        if !self.clock.is_correlated(record) {
            self.clock.count_hit();
            self.records[frame] = self.reuse(record, true).0;
            if self.record(frame).frequency_level() >= MIN_SKIPPED_LEVEL {
                self.clock.skip_correlated_hits(frames, frame, self.record(frame));
            }
            return true;
        }
        // A new page's first correlated hit may be the first hit of a stall, after which hits count
        // again. Any other shows that the correlated references continue, so the rest are skipped.
        if record.had_correlated_hit() || record.frequency_level() > 0 {
            self.clock.skip_correlated_hits(frames, frame, record);
        }
        self.records[frame] = record.with_correlated_hit().0;
        false
    }

    pub(super) fn move_to_history(&mut self, frame: FrameId, page: PageId) {
        let record = self.record(frame);
        if record.status() == Status::Accessed {
            let ghost = record.evicted(self.scan_protection.is_active());
            self.history.insert(page, ghost, self.clock.now());
        }
    }

    pub(super) fn clear(&mut self, frame: FrameId) {
        self.records[frame] = Record::ABSENT.0;
    }

    /// The priority of the page in `frame`, and its hit density in hits per tick.
    #[inline(always)]
    pub(super) fn evaluate(&self, frame: FrameId) -> (Priority, f32) {
        let record = self.record(frame);
        let age = record.age(self.clock.now());
        let density = self.density(record, age);
        match record.status() {
            Status::Accessed => (self.scan_protection.priority(record, age), density),
            _ if age < self.grace_period => (Priority::JustLoaded, 0.0),
            Status::ReadAhead if age < self.pool_size => (Priority::ReadAhead, 0.0),
            _ => (Priority::Normal, 0.0),
        }
    }

    /// The rank of `frame`, with its hit density multiplied by `weight`. Returns `None` if the
    /// frame is empty or is already in the victim queue.
    #[inline(always)]
    pub(super) fn rank(&self, frame: FrameId, weight: f32) -> Option<Rank> {
        let record = self.record(frame);
        if record.is_queued() || record == Record::ABSENT {
            return None;
        }
        let (priority, density) = self.evaluate(frame);
        Some(Rank::new(priority, density * weight, record.age(self.clock.now()), frame))
    }

    /// For each frame of the block that starts at `first`, a lower bound on its
    /// [rank](Rank::without_frame). Each step covers the whole block, so that it can use SIMD.
    #[inline(always)]
    pub(super) fn lower_bounds(&self, first: FrameId) -> [u32; BLOCK_FRAMES] {
        let block = self.records[first..].first_chunk().expect("the last block is padded");
        let (records, now): ([_; BLOCK_FRAMES], _) = (block.map(Record), self.clock.now());
        let ages = records.map(|record| record.age(now));
        let mut densities = self.model.densities(records, ages);
        if self.shift_detector.is_active() {
            densities = from_fn(|it| self.shift_detector.discounted(densities[it], ages[it]));
        }
        from_fn(|it| Rank::order(Priority::Normal, densities[it], ages[it]))
    }

    #[inline(always)]
    fn density(&self, record: Record, age: u32) -> f32 {
        self.shift_detector.discounted(self.model.density(record, age), age)
    }

    /// Learns from a repeated access to a page, and returns the page's new record.
    fn reuse(&mut self, record: Record, is_hit: bool) -> Record {
        let gap = record.age(self.clock.now());
        self.model.count_access(record, gap);
        if !is_hit && gap < self.pool_size && record.was_evicted_during_scan() {
            let frames: [_; DEBTOR_SAMPLE] = from_fn(|_| self.random.u32(..self.pool_size));
            let sample = frames.map(|frame| self.record(frame as FrameId));
            self.scan_protection.count_early_eviction(&sample, self.clock.now());
        }
        self.scan_protection.count_access(record, gap, is_hit);
        self.shift_detector.count_access(gap, is_hit);
        let half_lives = gap as f32 / (HALF_LIFE_POOL_SIZES * self.pool_size as f32);
        let accesses = record.accesses() / (1.0 + half_lives) + 1.0;
        record.reused(
            self.clock.now(),
            accesses,
            self.model.gap_level(gap),
            is_hit || gap < self.pool_size,
        )
    }
}
