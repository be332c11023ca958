//! Keeps the working set resident during a sequential scan.
//!
//! The model alone is not scan resistant. If the working set has shifted before, the model has
//! learned that a page which is no longer accessed will not be accessed again. A scan can be told
//! from a shift, because after a shift the new pages are soon accessed again, and in a scan they
//! are not. So the working set is protected while many pages are loaded and almost none is reused.

use super::record::{MAX_AGE, Record};

/// A scan is detected after 1/64 of a pool size, which bounds the number of pages that it
/// displaces.
const THRESHOLD_DIVISOR: u32 = 64;
/// A single load is not a scan, however small the pool is.
const MIN_THRESHOLD: u32 = 2;
/// The score rises while fewer than one load in this many is followed by a prompt second access.
const LOADS_PER_FIRST_REUSE: u32 = 16;
/// An access to a page that is already hot offsets fewer loads, because an index scan keeps
/// accessing its root page.
const LOADS_PER_LATER_REUSE: u32 = 4;
/// This many first reuses in a row, as of an index's upper pages, do not interrupt a long scan.
const TOLERATED_FIRST_REUSES: u32 = 2;
/// After an interruption the same scan resumes, unless there were at least this many accesses.
const MIN_ACCESSES_TO_END: u32 = 8;
/// Pages loaded in the last 1/4 of a pool size before a scan are protected too, because they have
/// had no time to become hot.
const RECENT_LOADS_DIVISOR: u32 = 4;
/// The protection expires when it has cost this many times the misses of reloading the whole pool.
const MAX_LOST_HITS_PER_FRAME: f64 = 2.0;

pub(super) struct ScanProtection {
    pool_size: u32,
    threshold: u32,
    /// The recent loads that no reuse has offset. Protection is active at `threshold` and above.
    score: u32,
    scan: Option<Scan>,
    /// The number of loads since the last scan, up to 1/4 of a pool size.
    recent_loads: u32,
}

#[derive(Clone, Copy, Default)]
struct Scan {
    /// The ticks since the scan was detected.
    age: u32,
    accesses_while_inactive: u32,
    /// The hits that the protected frames could have had if they had held the scan's pages.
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

    /// Records an access to the page of `record`, `gap` ticks after its previous access.
    pub(super) fn count_access(&mut self, record: Record, gap: u32, is_hit: bool) {
        let is_soon = gap < self.pool_size;
        if is_soon && !record.is_hot() {
            self.lower_score(LOADS_PER_FIRST_REUSE);
        } else if is_soon || (is_hit && record.is_hot()) {
            // A late hit on a page that is not hot is ignored, because the scan may have reached a
            // part of its table that was still resident.
            self.lower_score(LOADS_PER_LATER_REUSE);
        }
        if !is_hit && self.is_active() {
            // The pool could hold this share of a loop whose length is `gap`. A miss that even LRU
            // would have avoided counts for more.
            let share = f64::from(self.pool_size) / f64::from(gap);
            self.count_lost_hits(if is_soon { f64::from(LOADS_PER_FIRST_REUSE) } else { share });
        }
    }

    #[inline]
    pub(super) fn is_active(&self) -> bool {
        self.score >= self.threshold
    }

    /// Whether the page is protected: it was loaded shortly before the scan, or it is hot and LRU
    /// would have held it when the scan began.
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

    /// Adds to the cost of the protection, and ends the protection of the old pages at the limit. A
    /// working set that is no longer accessed must not keep an endless loop out of the pool.
    fn count_lost_hits(&mut self, hits: f64) {
        let Some(scan) = &mut self.scan else { return };
        scan.lost_hits += hits;
        if scan.lost_hits > MAX_LOST_HITS_PER_FRAME * f64::from(self.pool_size) {
            (*scan, self.recent_loads) = (Scan::default(), 0);
        }
    }
}
