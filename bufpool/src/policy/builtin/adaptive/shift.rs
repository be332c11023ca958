//! Lets go of a working set that has been left.
//!
//! The model alone would be slow to. Pages that were used often stay valuable for some turnovers of
//! silence, and meanwhile a new working set fights over the few frames that are left. The sign of
//! that is a miss on a page that LRU would still hold. So while such misses make up most loads, and
//! no page comes back after a longer wait than theirs, every page that has waited longer is stale.

use std::hint::cold_path;

/// A shift is recognised after about 1/64 of a turnover.
const ONSET_SHARE: u32 = 64;
/// A few misses are chance, in however small a pool.
const MIN_ONSET: u32 = 4;
/// It is a shift while more than one load in this many is a page that left too soon.
const LOADS_PER_REGRET: u32 = 2;
/// A hit on a page that would count as stale outweighs so many loads.
const LOADS_PER_LATE_HIT: u32 = 4;

pub(super) struct Shift {
    turnover: u32,
    onset: u32,
    /// Grows with misses that LRU would have spared. There is a shift from the onset.
    evidence: u32,
    /// The longest gap of such a miss. It fades in about a turnover.
    longest_gap: f32,
    fade: f32,
    /// The gap of the latest such miss.
    last_gap: u32,
    /// The age beyond which a page is stale.
    horizon: u32,
}

impl Shift {
    pub(super) fn new(frames: usize) -> Self {
        let turnover = frames as u32;
        Self {
            turnover,
            onset: (turnover / ONSET_SHARE).max(MIN_ONSET),
            evidence: 0,
            longest_gap: 0.0,
            // In a huge pool the true factor would round to 1, and nothing would fade.
            fade: 1.0 - (1.0 / (frames as f32 + 1.0)).max(f32::EPSILON),
            last_gap: 0,
            horizon: u32::MAX,
        }
    }

    pub(super) fn count_load(&mut self) {
        self.evidence = self.evidence.saturating_sub(1);
        // The floor keeps clear of subnormal numbers, which are slow.
        self.longest_gap = (self.longest_gap * self.fade).max(0.5);
        self.horizon = if self.evidence >= self.onset { self.longest_gap as u32 } else { u32::MAX };
    }

    /// Notes a use of a page after a `gap` of so many ticks.
    pub(super) fn count_use(&mut self, gap: u32, is_hit: bool) {
        if !is_hit && gap < self.turnover {
            // Going back over a scan, each miss reaches further: the older pages are yet to come.
            let reaches_further = gap > self.last_gap && gap as f32 > self.longest_gap;
            if !reaches_further {
                self.evidence = (self.evidence + LOADS_PER_REGRET).min(2 * self.onset);
            }
            self.last_gap = gap;
            self.longest_gap = self.longest_gap.max(gap as f32);
        } else if is_hit && gap as f32 > self.longest_gap {
            self.evidence = self.evidence.saturating_sub(LOADS_PER_LATE_HIT);
        }
    }

    pub(super) fn is_under_way(&self) -> bool {
        self.horizon != u32::MAX
    }

    #[inline]
    pub(super) fn is_stale(&self, age: u32) -> bool {
        age > self.horizon
    }

    /// What is left of the `worth` of a page of this `age`: a sixteenth at twice the horizon.
    #[inline]
    pub(super) fn discounted(&self, worth: f32, age: u32) -> f32 {
        if !self.is_stale(age) {
            return worth;
        }
        cold_path();
        let share = (self.horizon as f32 + 1.0) / age as f32;
        worth * (share * share) * (share * share)
    }
}
