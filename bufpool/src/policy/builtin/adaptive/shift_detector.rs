//! Detects that the working set has shifted, so that the old one is evicted quickly.
//!
//! The model alone reacts slowly. A page that was accessed often keeps a high hit density for
//! several pool sizes after its last access, and meanwhile the new working set competes for the few
//! remaining frames. The symptom is an early eviction: a miss on a page that LRU would still hold.
//! While many loads are such misses, and pages are not being hit after longer gaps than those
//! misses have, every page that is older than their longest gap is considered stale.

use std::hint::cold_path;

/// A shift is detected after about 1/256 of a pool size at the earliest.
const THRESHOLD_DIVISOR: u32 = 256;
/// A few early evictions can be chance, however small the pool is.
const MIN_THRESHOLD: u32 = 4;
/// The score rises while more than one load in this many is of a page that was evicted early.
const LOADS_PER_EARLY_EVICTION: u32 = 3;
/// A hit on a page that would count as stale lowers the score as much as this many loads do.
const LOADS_PER_LATE_HIT: u32 = 4;

pub(super) struct ShiftDetector {
    pool_size: u32,
    threshold: u32,
    /// Rises with each early eviction and falls with each load. At `threshold` a shift is detected.
    score: u32,
    /// The longest gap of a page that was evicted early. It decays in about one pool size.
    longest_gap: f32,
    decay: f32,
    /// The gap of the latest page that was evicted early.
    last_gap: u32,
    /// The age beyond which a page is stale, or `u32::MAX` if there is no shift.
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
            // In a huge pool the exact factor would round to 1, and nothing would decay.
            decay: 1.0 - (1.0 / (frames as f32 + 1.0)).max(f32::EPSILON),
            last_gap: 0,
            stale_age: u32::MAX,
        }
    }

    pub(super) fn count_load(&mut self) {
        self.score = self.score.saturating_sub(1);
        // The lower limit avoids subnormal numbers, which are slow.
        self.longest_gap = (self.longest_gap * self.decay).max(0.5);
        self.stale_age =
            if self.score >= self.threshold { self.longest_gap as u32 } else { u32::MAX };
    }

    /// Records an access to a page, `gap` ticks after its previous access.
    pub(super) fn count_access(&mut self, gap: u32, is_hit: bool) {
        if !is_hit && gap < self.pool_size {
            // When a scan reverses, each miss has a longer gap than the last. That is not a shift,
            // because the older pages are about to be accessed too.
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

    /// Reduces the `density` of a stale page with the fourth power of its `age`. At twice the stale
    /// age, a sixteenth is left.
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
