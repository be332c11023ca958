//! Lets go of a working set that has been left.
//!
//! The model alone would be slow to. Pages that were used often stay valuable for some turnovers of
//! silence, and meanwhile a new working set fights over the few frames that are left. The sign of
//! that is a miss on a page that LRU would still hold. So while such misses make up most loads, and
//! no page comes back after a longer wait than theirs, every page that has waited longer is stale.

use std::hint::cold_path;

/// A shift is recognised after about 1/64 of a turnover.
const THRESHOLD_DIVISOR: u32 = 64;
/// A few misses are chance, in however small a pool.
const MIN_THRESHOLD: u32 = 4;
/// It is a shift while more than one load in this many is a page that left too soon.
const LOADS_PER_EARLY_EVICTION: u32 = 2;
/// A hit on a page that would count as stale outweighs so many loads.
const LOADS_PER_LATE_HIT: u32 = 4;

pub(super) struct ShiftDetector {
    pool_size: u32,
    threshold: u32,
    /// Grows with misses that LRU would have spared. There is a shift from the onset.
    score: u32,
    /// The longest gap of such a miss. It fades in about a turnover.
    longest_gap: f32,
    decay: f32,
    /// The gap of the latest such miss.
    last_gap: u32,
    /// The age beyond which a page is stale.
    stale_age: u32,
}

impl ShiftDetector {
    pub(super) fn new(frames: usize) -> Self {
        let pool_size = frames as u32;
        Self {
            pool_size,
            threshold: (pool_size / THRESHOLD_DIVISOR).max(MIN_THRESHOLD),
            score: 0,
            longest_gap: 0.0,
            // In a huge pool the true factor would round to 1, and nothing would fade.
            decay: 1.0 - (1.0 / (frames as f32 + 1.0)).max(f32::EPSILON),
            last_gap: 0,
            stale_age: u32::MAX,
        }
    }

    pub(super) fn count_load(&mut self) {
        self.score = self.score.saturating_sub(1);
        // The floor keeps clear of subnormal numbers, which are slow.
        self.longest_gap = (self.longest_gap * self.decay).max(0.5);
        self.stale_age =
            if self.score >= self.threshold { self.longest_gap as u32 } else { u32::MAX };
    }

    /// Notes a use of a page after a `gap` of so many ticks.
    pub(super) fn count_access(&mut self, gap: u32, is_hit: bool) {
        if !is_hit && gap < self.pool_size {
            // Going back over a scan, each miss reaches further: the older pages are yet to come.
            let reaches_further = gap > self.last_gap && gap as f32 > self.longest_gap;
            if !reaches_further {
                self.score = (self.score + LOADS_PER_EARLY_EVICTION).min(2 * self.threshold);
            }
            self.last_gap = gap;
            self.longest_gap = self.longest_gap.max(gap as f32);
        } else if is_hit && gap as f32 > self.longest_gap {
            self.score = self.score.saturating_sub(LOADS_PER_LATE_HIT);
        }
    }

    pub(super) fn is_active(&self) -> bool {
        self.stale_age != u32::MAX
    }

    #[inline]
    pub(super) fn is_stale(&self, age: u32) -> bool {
        age > self.stale_age
    }

    /// What is left of the `density` of a page of this `age`: a sixteenth at twice the horizon.
    #[inline]
    pub(super) fn discounted(&self, density: f32, age: u32) -> f32 {
        if !self.is_stale(age) {
            return density;
        }
        cold_path();
        let share = (self.stale_age as f32 + 1.0) / age as f32;
        density * (share * share) * (share * share)
    }
}
