//! Keeps the working set through a scan.
//!
//! The model alone would not. If the working set has moved before, it has learned that a page which
//! falls silent stays silent. But after a move the new pages are soon used again, and in a scan they
//! are not. So while loads pile up and hardly a page is used again, the working set is shielded.

use super::census::MAX_AGE;
use super::record::Record;

/// A scan is recognised after 1/64 of a turnover, which bounds what it can push out.
const ONSET_SHARE: u32 = 64;
/// One load is no scan, in however small a pool.
const MIN_ONSET: u32 = 2;
/// It is a scan while fewer than one load in this many proves itself by a second use.
const LOADS_PER_PROOF: u32 = 16;
/// A further use makes up for fewer loads, since an index scan keeps using its root.
const LOADS_PER_USE: u32 = 4;
/// So many proofs in a row, as of an index's root, branch and leaf, do not interrupt a long scan.
const STRAY_PROOFS: u32 = 2;
/// After an interruption it is still the same scan, unless at least so many pages were used.
const MIN_USES_TO_END: u32 = 8;
/// The last quarter of a turnover's loads before a scan had no time to prove themselves.
const NEWCOMER_SHARE: u32 = 4;
/// The shield lapses when it has cost this many times what reloading the whole pool would.
const PATIENCE_TURNOVERS: f64 = 2.0;

pub(super) struct Shield {
    turnover: u32,
    onset: u32,
    /// Recent loads that no use has made up for. The shield is up from the onset.
    unproven: u32,
    scan: Option<Scan>,
    /// The loads since the last scan, as far as they count as newcomers.
    newcomers: u32,
}

#[derive(Clone, Copy, Default)]
struct Scan {
    /// The ticks since it was recognised.
    age: u32,
    uses_since_up: u32,
    /// The hits that the shielded frames could have earned on the scan's own pages.
    forgone: f64,
}

impl Shield {
    pub(super) fn new(frames: usize) -> Self {
        let turnover = frames as u32;
        let onset = (turnover / ONSET_SHARE).max(MIN_ONSET);
        Self { turnover, onset, unproven: 0, scan: None, newcomers: 0 }
    }

    pub(super) fn count_load(&mut self) {
        self.unproven = (self.unproven + 1).min(2 * self.onset + STRAY_PROOFS * LOADS_PER_PROOF);
        if self.scan.is_none() {
            self.newcomers = (self.newcomers + 1).min(self.turnover / NEWCOMER_SHARE);
        }
        if self.is_up() {
            self.scan.get_or_insert_default().uses_since_up = 0;
        }
        if let Some(scan) = &mut self.scan {
            scan.age = (scan.age + 1).min(MAX_AGE);
        }
    }

    /// Notes a use of the page of `record`, after a `gap` of so many ticks.
    pub(super) fn count_use(&mut self, record: Record, gap: u32, is_hit: bool) {
        let is_soon = gap < self.turnover;
        if is_soon && !record.is_proven() {
            self.make_up_for(LOADS_PER_PROOF);
        } else if is_soon || (is_hit && record.is_proven()) {
            // A late hit on any other page may be the scan meeting what is left of its own table.
            self.make_up_for(LOADS_PER_USE);
        }
        if !is_hit && self.is_up() {
            // A pool holds this share of a loop. A miss that even LRU would have spared counts more.
            let share = f64::from(self.turnover) / f64::from(gap);
            self.forgo(if is_soon { f64::from(LOADS_PER_PROOF) } else { share });
        }
    }

    #[inline]
    pub(super) fn is_up(&self) -> bool {
        self.unproven >= self.onset
    }

    /// Whether the page is a newcomer from before the scan, or a proven page that LRU would have
    /// held when the scan began.
    #[inline]
    pub(super) fn covers(&self, record: Record, age: u32) -> bool {
        let Some(scan) = self.scan.filter(|_| self.is_up()) else { return false };
        let is_newcomer = age.wrapping_sub(scan.age + self.onset) < self.newcomers;
        is_newcomer || (record.is_proven() && age < scan.age + self.turnover)
    }

    fn make_up_for(&mut self, loads: u32) {
        self.unproven = self.unproven.saturating_sub(loads);
        if !self.is_up()
            && let Some(scan) = &mut self.scan
        {
            scan.uses_since_up += 1;
            if scan.uses_since_up >= self.onset.max(MIN_USES_TO_END) {
                (self.scan, self.newcomers) = (None, 0);
            }
        }
    }

    /// A dead working set must not hold the pool against an endless loop.
    fn forgo(&mut self, hits: f64) {
        let Some(scan) = &mut self.scan else { return };
        scan.forgone += hits;
        if scan.forgone > PATIENCE_TURNOVERS * f64::from(self.turnover) {
            (*scan, self.newcomers) = (Scan::default(), 0);
        }
    }
}
