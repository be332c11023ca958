//! Time, counted in loads. A turnover is as many ticks as there are frames.

use super::record::Record;
use crate::policy::{FrameId, Frames};

/// Uses within 1/100 of a turnover count once: they are one visit, such as a scan's to each row.
const BURST_SHARE: u32 = 100;
/// Each step of its count mutes a page for this many more bursts. The hottest are then reported five
/// times a turnover, which is all that it takes to keep them.
const BURSTS_PER_STEP: u64 = 3;
/// Every hit reads the tick, so it is published only this often in a burst's time.
const PUBLICATIONS_PER_BURST: u32 = 4;
/// Counted hits come at a few a load. So many for each tick of a burst, and no load, are a lull.
const LULL_HITS_PER_TICK: u32 = 4;
const MIN_LULL_HITS: u32 = 16;

pub(super) struct Clock {
    now: u32,
    published: u32,
    turnover: u32,
    burst: u32,
    hits_since_arrival: u32,
}

impl Clock {
    pub(super) fn new(frames: usize) -> Self {
        let turnover = frames as u32;
        let burst = (turnover / BURST_SHARE).max(1);
        Self { now: 0, published: 0, turnover, burst, hits_since_arrival: 0 }
    }

    #[inline]
    pub(super) fn now(&self) -> u32 {
        self.now
    }

    pub(super) fn tick(&mut self, frames: Frames<'_>) {
        self.now = self.now.wrapping_add(1);
        if self.now.wrapping_sub(self.published) >= self.burst / PUBLICATIONS_PER_BURST {
            self.published = self.now;
            frames.set_tick(self.now);
        }
    }

    pub(super) fn count_arrival(&mut self) {
        self.hits_since_arrival = 0;
    }

    pub(super) fn count_hit(&mut self) {
        self.hits_since_arrival = self.hits_since_arrival.saturating_add(1);
    }

    /// Whether a hit belongs to the same visit as the last use. Time stands still in a lull, so
    /// there the newest pages would otherwise never count as hot.
    pub(super) fn is_repeat(&self, record: Record) -> bool {
        let is_lull =
            self.hits_since_arrival >= (self.burst * LULL_HITS_PER_TICK).max(MIN_LULL_HITS);
        record.age(self.now) < self.muted_ticks(record) && !is_lull
    }

    /// Has the pool keep the hits on `frame` to itself until its visit is over.
    pub(super) fn mute(&self, frames: Frames<'_>, frame: FrameId, record: Record) {
        let last_use = self.now.wrapping_sub(record.age(self.now));
        frames.set_mark(frame, last_use.wrapping_add(self.muted_ticks(record)));
    }

    pub(super) fn unmute(&self, frames: Frames<'_>, frame: FrameId) {
        frames.set_mark(frame, self.published);
    }

    fn muted_ticks(&self, record: Record) -> u32 {
        let bursts = 1 + BURSTS_PER_STEP * record.step() as u64;
        ((u64::from(self.turnover) * bursts / u64::from(BURST_SHARE)) as u32).max(1)
    }
}
