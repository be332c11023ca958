//! Keeps the working set through a scan.
//!
//! The model alone would not. If the working set has moved before, it has learned that a page which
//! falls silent stays silent. But after a move the new pages are soon used again, and in a scan they
//! are not. So while loads pile up and hardly a page proves itself, the proven ones are shielded.

use super::record::Record;

/// A scan is recognised after 1/64 of a turnover, which bounds what it can push out.
const ONSET_SHARE: usize = 64;
/// One load is no scan, in however small a pool.
const MIN_ONSET: u32 = 2;
/// It is a scan while fewer than one load in this many proves itself.
const LOADS_PER_PROOF: u32 = 16;
/// So many proofs in a row, as of an index's root, branch and leaf, do not interrupt a long scan.
const STRAY_PROOFS: u32 = 2;
/// After an interruption it is still the same scan, unless at least so many pages proved themselves.
const MIN_PROOFS_TO_END: u32 = 8;
/// The shield lapses at this age, lest a dead working set hold the pool against an endless loop.
const MAX_TURNOVERS: u32 = 16;

pub(super) struct Shield {
    turnover: u32,
    onset: u32,
    /// Recent loads that no proof has made up for. The shield is up from the onset.
    unproven: u32,
    proofs_since_up: u32,
    /// Proven pages below this age are shielded: those that LRU would have held when the scan began.
    reach: u32,
}

impl Shield {
    pub(super) fn new(frames: usize) -> Self {
        let onset = ((frames / ONSET_SHARE) as u32).max(MIN_ONSET);
        Self { turnover: frames as u32, onset, unproven: 0, proofs_since_up: 0, reach: 0 }
    }

    pub(super) fn count_load(&mut self) {
        self.unproven = (self.unproven + 1).min(2 * self.onset + STRAY_PROOFS * LOADS_PER_PROOF);
        if self.is_up() {
            self.proofs_since_up = 0;
        }
        if self.is_up() || self.reach > 0 {
            let reach = self.reach.max(self.turnover).saturating_add(1);
            self.reach = reach.min(self.turnover.saturating_mul(MAX_TURNOVERS));
        }
    }

    pub(super) fn count_proof(&mut self) {
        self.unproven = self.unproven.saturating_sub(LOADS_PER_PROOF);
        if !self.is_up() && self.reach > 0 {
            self.proofs_since_up += 1;
            if self.proofs_since_up >= self.onset.max(MIN_PROOFS_TO_END) {
                self.reach = 0;
            }
        }
    }

    #[inline]
    pub(super) fn is_up(&self) -> bool {
        self.unproven >= self.onset
    }

    #[inline]
    pub(super) fn covers(&self, record: Record, age: u32) -> bool {
        self.is_up() & record.is_proven() & (age < self.reach)
    }
}
