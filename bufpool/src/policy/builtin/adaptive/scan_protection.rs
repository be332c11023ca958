//! Keeps the working set resident during a sequential scan.
//!
//! The model alone is not scan resistant. If the working set has shifted before, the model has
//! learned that a page which is no longer accessed will not be accessed again. A scan can be told
//! from a shift, because after a shift the new pages are soon accessed again, and in a scan they
//! are not. So the working set is protected while many pages are loaded and almost none is reused.
//! [`ProtectionDebts`] learns when that is a mistake.

use std::ops::Range;

use super::protection_debts::ProtectionDebts;
use super::rank::Priority;
use super::record::{MAX_AGE, Record, STREAMED_CLASS, Status};

/// A scan is detected after 1/64 of a pool size, which bounds the number of pages that it
/// displaces.
const THRESHOLD_DIVISOR: u32 = 64;
/// A single load is not a scan, however small the pool is.
const MIN_THRESHOLD: u32 = 2;
/// The score rises while fewer than one load in this many is followed by a prompt second access.
const LOADS_PER_FIRST_REUSE: u32 = 32;
/// An access to a page that is already hot offsets fewer loads, because an index scan keeps
/// accessing its root page.
const LOADS_PER_LATER_REUSE: u32 = 4;
/// This many first reuses in a row, as of an index's upper pages, do not interrupt a long scan.
const TOLERATED_FIRST_REUSES: u32 = 2;
/// After an interruption the same scan resumes, unless there were at least this many accesses.
const MIN_ACCESSES_TO_END: u32 = 8;
/// A page is protected only if it was accessed within this many pool sizes before the scan.
const PROTECTED_POOL_SIZES: u32 = 2;
/// The protection expires when it has cost this many times the misses of reloading the whole pool.
const MAX_LOST_HITS_PER_FRAME: f64 = 2.0;

pub(super) struct ScanProtection {
    pool_size: u32,
    threshold: u32,
    /// The recent loads that no reuse has offset. Protection is active at `threshold` and above.
    score: u32,
    /// The latest scan, which may have ended.
    scan: Scan,
    debts: ProtectionDebts,
}

#[derive(Clone, Copy, Default)]
struct Scan {
    /// The ticks since the scan was detected.
    age: u32,
    /// The ticks from its detection to its end, or to now.
    length: u32,
    has_ended: bool,
    accesses_while_inactive: u32,
    /// The hits that the protected frames could have had if they had held the scan's pages.
    lost_hits: f64,
}

impl ScanProtection {
    pub(super) fn new(frames: usize) -> Self {
        let pool_size = frames as u32;
        Self {
            pool_size,
            threshold: (pool_size / THRESHOLD_DIVISOR).max(MIN_THRESHOLD),
            score: 0,
            scan: Scan { age: MAX_AGE, has_ended: true, ..Scan::default() },
            debts: ProtectionDebts::new(pool_size),
        }
    }

    pub(super) fn count_load(&mut self) {
        self.score = (self.score + 1)
            .min(2 * self.threshold + TOLERATED_FIRST_REUSES * LOADS_PER_FIRST_REUSE);
        if self.is_active() {
            if self.scan.has_ended {
                self.debts.forgive(self.scan.age);
                self.scan = Scan::default();
            }
            self.scan.accesses_while_inactive = 0;
        }
    }

    pub(super) fn tick(&mut self) {
        self.scan.age = (self.scan.age + 1).min(MAX_AGE);
        if !self.scan.has_ended {
            self.scan.length = self.scan.age;
        }
    }

    /// Records an access to the page of `record`, `gap` ticks after its previous access.
    pub(super) fn count_access(&mut self, record: Record, gap: u32, is_hit: bool) {
        if self.protected_ages().contains(&gap) {
            self.debts.repay(record, self.scan.length);
        }
        let is_soon = gap < self.pool_size;
        if is_soon && !record.is_hot() {
            self.lower_score(LOADS_PER_FIRST_REUSE);
        } else if is_soon || (is_hit && record.is_hot()) {
            // A late hit on a page that is not hot is ignored, because the scan may have reached a
            // part of its table that was still resident.
            self.lower_score(LOADS_PER_LATER_REUSE);
        }
        if !is_hit && self.is_active() {
            // The pool could hold this share of a loop whose length is `gap`.
            self.count_lost_hits((f64::from(self.pool_size) / f64::from(gap)).min(1.0));
        }
    }

    /// Records a miss on a page that was evicted during a scan, and that LRU would still hold.
    /// `sample` has the records of some random frames.
    pub(super) fn count_early_eviction(&mut self, sample: &[Record], now: u32) {
        // Older pages are not charged, so that one working set that is over stays below the limit.
        let ages = self.scan.age..self.scan.age.saturating_add(self.pool_size);
        let kept = sample.iter().filter(|record| {
            record.status() == Status::Accessed && ages.contains(&record.age(now))
        });
        self.debts.charge(self.scan.age.min(self.pool_size), kept.copied());
    }

    #[inline]
    pub(super) fn is_active(&self) -> bool {
        self.score >= self.threshold
    }

    /// How strongly a page that has been accessed is protected.
    #[inline]
    pub(super) fn priority(&self, record: Record, age: u32) -> Priority {
        let ages = self.protected_ages();
        if !self.is_active() || age >= ages.end || !self.debts.allows(record, self.scan.length) {
            Priority::Normal
        } else if record.is_hot() {
            Priority::ScanProtected
        } else if record.class() == STREAMED_CLASS {
            // A burst of read-ahead can look like a new scan, but this page is from the same one.
            Priority::Normal
        } else if age >= ages.start && self.scan.length >= self.pool_size / THRESHOLD_DIVISOR {
            // A shorter run of new pages is common, and is often worth more than the cold pages.
            Priority::BeforeScan
        } else {
            Priority::Normal
        }
    }

    /// The ages of the pages that were in use before the latest scan.
    #[inline]
    fn protected_ages(&self) -> Range<u32> {
        let span = self.pool_size.saturating_mul(PROTECTED_POOL_SIZES);
        self.scan.age..self.scan.age.saturating_add(span)
    }

    fn lower_score(&mut self, loads: u32) {
        self.score = self.score.saturating_sub(loads);
        if !self.is_active() && !self.scan.has_ended {
            self.scan.accesses_while_inactive += 1;
            self.scan.has_ended =
                self.scan.accesses_while_inactive >= self.threshold.max(MIN_ACCESSES_TO_END);
        }
    }

    /// Adds to the cost of the protection, and ends the protection of the old pages at the limit. A
    /// working set that is no longer accessed must not keep an endless loop out of the pool.
    fn count_lost_hits(&mut self, hits: f64) {
        self.scan.lost_hits += hits;
        if self.scan.lost_hits > MAX_LOST_HITS_PER_FRAME * f64::from(self.pool_size) {
            self.scan = Scan::default();
        }
    }
}
