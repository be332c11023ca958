//! Time, counted in loads. A turnover is as many ticks as there are frames.

use super::record::Record;
use crate::policy::replacer::{FrameId, Frames};

/// Uses within 1/100 of a turnover count once: they are one visit, such as a scan's to each row.
const CORRELATED_PERIOD_DIVISOR: u32 = 100;
/// Each step of its count mutes a page for this many more bursts. The hottest are then reported five
/// times a turnover, which is all that it takes to keep them.
const PERIODS_PER_LEVEL: u64 = 3;
/// Every hit reads the tick, so it is published only this often in a burst's time.
const PUBLICATIONS_PER_PERIOD: u32 = 4;
/// Counted hits come at a few a load. So many for each tick of a burst, and no load, are a lull.
const STALL_HITS_PER_TICK: u32 = 4;
const MIN_STALL_HITS: u32 = 16;

pub(super) struct LoadClock {
    now: u32,
    published: u32,
    pool_size: u32,
    correlated_period: u32,
    hits_since_admission: u32,
}

impl LoadClock {
    pub(super) fn new(frames: usize) -> Self {
        let pool_size = frames as u32;
        let correlated_period = (pool_size / CORRELATED_PERIOD_DIVISOR).max(1);
        Self { now: 0, published: 0, pool_size, correlated_period, hits_since_admission: 0 }
    }

    #[inline]
    pub(super) fn now(&self) -> u32 {
        self.now
    }

    pub(super) fn tick(&mut self, frames: Frames<'_>) {
        self.now = self.now.wrapping_add(1);
        if self.now.wrapping_sub(self.published) >= self.correlated_period / PUBLICATIONS_PER_PERIOD
        {
            self.published = self.now;
            frames.set_tick(self.now);
        }
    }

    pub(super) fn count_admission(&mut self) {
        self.hits_since_admission = 0;
    }

    pub(super) fn count_hit(&mut self) {
        self.hits_since_admission = self.hits_since_admission.saturating_add(1);
    }

    /// Whether a hit belongs to the same visit as the last use. Time stands still in a lull, so
    /// there the newest pages would otherwise never count as hot.
    pub(super) fn is_correlated(&self, record: Record) -> bool {
        let is_stalled = self.hits_since_admission
            >= (self.correlated_period * STALL_HITS_PER_TICK).max(MIN_STALL_HITS);
        record.age(self.now) < self.sampling_interval(record) && !is_stalled
    }

    /// Has the pool keep the hits on `frame` to itself until its visit is over.
    pub(super) fn skip_correlated_hits(&self, frames: Frames<'_>, frame: FrameId, record: Record) {
        let last_access = self.now.wrapping_sub(record.age(self.now));
        frames.set_mark(frame, last_access.wrapping_add(self.sampling_interval(record)));
    }

    pub(super) fn report_next_hit(&self, frames: Frames<'_>, frame: FrameId) {
        frames.set_mark(frame, self.published);
    }

    fn sampling_interval(&self, record: Record) -> u32 {
        let periods = 1 + PERIODS_PER_LEVEL * record.frequency_level() as u64;
        ((u64::from(self.pool_size) * periods / u64::from(CORRELATED_PERIOD_DIVISOR)) as u32).max(1)
    }
}
