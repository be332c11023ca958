//! Keeps the working set through a scan.
//!
//! The model alone would not. If the working set has moved before, it has learned that a page which
//! falls silent stays silent. But after a move the new pages are soon used again, and in a scan they
//! are not. So while loads pile up and hardly a page is used again, the working set is shielded.

use super::record::{MAX_AGE, Record};

/// A scan is recognised after 1/64 of a turnover, which bounds what it can push out.
const THRESHOLD_DIVISOR: u32 = 64;
/// One load is no scan, in however small a pool.
const MIN_THRESHOLD: u32 = 2;
/// It is a scan while fewer than one load in this many proves itself by a second use.
const LOADS_PER_FIRST_REUSE: u32 = 16;
/// A further use makes up for fewer loads, since an index scan keeps using its root.
const LOADS_PER_LATER_REUSE: u32 = 4;
/// So many proofs in a row, as of an index's root, branch and leaf, do not interrupt a long scan.
const TOLERATED_FIRST_REUSES: u32 = 2;
/// After an interruption it is still the same scan, unless at least so many pages were used.
const MIN_ACCESSES_TO_END: u32 = 8;
/// The last quarter of a turnover's loads before a scan had no time to prove themselves.
const RECENT_LOADS_DIVISOR: u32 = 4;
/// The shield lapses when it has cost this many times what reloading the whole pool would.
const MAX_LOST_HITS_PER_FRAME: f64 = 2.0;

pub(super) struct ScanProtection {
    pool_size: u32,
    threshold: u32,
    /// Recent loads that no use has made up for. The shield is up from the onset.
    score: u32,
    scan: Option<Scan>,
    /// The loads since the last scan, as far as they count as newcomers.
    recent_loads: u32,
}

#[derive(Clone, Copy, Default)]
struct Scan {
    /// The ticks since it was recognised.
    age: u32,
    accesses_while_inactive: u32,
    /// The hits that the shielded frames could have earned on the scan's own pages.
    lost_hits: f64,
}

impl ScanProtection {
    pub(super) fn new(frames: usize) -> Self {
        let pool_size = frames as u32;
        let threshold = (pool_size / THRESHOLD_DIVISOR).max(MIN_THRESHOLD);
        Self { pool_size, threshold, score: 0, scan: None, recent_loads: 0 }
    }

    pub(super) fn count_load(&mut self) {
        self.score = (self.score + 1)
            .min(2 * self.threshold + TOLERATED_FIRST_REUSES * LOADS_PER_FIRST_REUSE);
        if self.scan.is_none() {
            self.recent_loads = (self.recent_loads + 1).min(self.pool_size / RECENT_LOADS_DIVISOR);
        }
        if self.is_active() {
            self.scan.get_or_insert_default().accesses_while_inactive = 0;
        }
        if let Some(scan) = &mut self.scan {
            scan.age = (scan.age + 1).min(MAX_AGE);
        }
    }

    /// Notes a use of the page of `record`, after a `gap` of so many ticks.
    pub(super) fn count_access(&mut self, record: Record, gap: u32, is_hit: bool) {
        let is_soon = gap < self.pool_size;
        if is_soon && !record.is_hot() {
            self.lower_score(LOADS_PER_FIRST_REUSE);
        } else if is_soon || (is_hit && record.is_hot()) {
            // A late hit on any other page may be the scan meeting what is left of its own table.
            self.lower_score(LOADS_PER_LATER_REUSE);
        }
        if !is_hit && self.is_active() {
            // A pool holds this share of a loop. A miss that even LRU would have spared counts more.
            let share = f64::from(self.pool_size) / f64::from(gap);
            self.count_lost_hits(if is_soon { f64::from(LOADS_PER_FIRST_REUSE) } else { share });
        }
    }

    #[inline]
    pub(super) fn is_active(&self) -> bool {
        self.score >= self.threshold
    }

    /// Whether the page is a newcomer from before the scan, or a proven page that LRU would have
    /// held when the scan began.
    #[inline]
    pub(super) fn protects(&self, record: Record, age: u32) -> bool {
        let Some(scan) = self.scan.filter(|_| self.is_active()) else { return false };
        let is_recent_load = age.wrapping_sub(scan.age + self.threshold) < self.recent_loads;
        is_recent_load || (record.is_hot() && age < scan.age + self.pool_size)
    }

    fn lower_score(&mut self, loads: u32) {
        self.score = self.score.saturating_sub(loads);
        if !self.is_active()
            && let Some(scan) = &mut self.scan
        {
            scan.accesses_while_inactive += 1;
            if scan.accesses_while_inactive >= self.threshold.max(MIN_ACCESSES_TO_END) {
                (self.scan, self.recent_loads) = (None, 0);
            }
        }
    }

    /// A dead working set must not hold the pool against an endless loop.
    fn count_lost_hits(&mut self, hits: f64) {
        let Some(scan) = &mut self.scan else { return };
        scan.lost_hits += hits;
        if scan.lost_hits > MAX_LOST_HITS_PER_FRAME * f64::from(self.pool_size) {
            (*scan, self.recent_loads) = (Scan::default(), 0);
        }
    }
}
