//! Logical time, counted in loads, and hit sampling.
//!
//! After a counted access, further hits on the page are treated as correlated references for a
//! sampling interval. The policy sets the frame's mark to the end of that interval, and the pool
//! does not report hits until the tick reaches the mark.

use super::record::Record;
use crate::policy::replacer::{FrameId, Frames};

/// The correlated reference period is 1/100 of a pool size. Accesses within it count once, as when
/// a scan reads each row of a page.
const CORRELATED_PERIOD_DIVISOR: u32 = 100;
/// Each frequency level lengthens a page's sampling interval by this many correlated reference
/// periods. Pages of the top level are then reported five times in a pool size, which is enough to
/// keep them resident.
const PERIODS_PER_LEVEL: u64 = 3;
/// Every hit reads the tick, so it is published only this many times in a correlated reference
/// period.
const PUBLICATIONS_PER_PERIOD: u32 = 4;
/// There are normally a few counted hits for each load. The clock is considered stalled after this
/// many counted hits for each tick of a correlated reference period, with no page admitted.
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

    pub(super) fn set(&mut self, frames: Frames<'_>, now: u32) {
        (self.now, self.published) = (now, now);
        frames.set_tick(now);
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

    /// Whether a hit now is correlated with the page's last access. No hit is correlated while the
    /// clock is stalled, because the newest pages could otherwise never become hot.
    pub(super) fn is_correlated(&self, record: Record) -> bool {
        let is_stalled = self.hits_since_admission
            >= (self.correlated_period * STALL_HITS_PER_TICK).max(MIN_STALL_HITS);
        record.age(self.now) < self.sampling_interval(record) && !is_stalled
    }

    /// Tells the pool not to report hits on `frame` until the page's sampling interval is over.
    pub(super) fn skip_correlated_hits(&self, frames: Frames<'_>, frame: FrameId, record: Record) {
        let last_access = self.now.wrapping_sub(record.age(self.now));
        frames.set_mark(frame, last_access.wrapping_add(self.sampling_interval(record)));
    }

    /// Tells the pool to report the next hit on `frame`.
    pub(super) fn report_next_hit(&self, frames: Frames<'_>, frame: FrameId) {
        frames.set_mark(frame, self.published);
    }

    fn sampling_interval(&self, record: Record) -> u32 {
        let periods = 1 + PERIODS_PER_LEVEL * record.frequency_level() as u64;
        ((u64::from(self.pool_size) * periods / u64::from(CORRELATED_PERIOD_DIVISOR)) as u32).max(1)
    }
}
