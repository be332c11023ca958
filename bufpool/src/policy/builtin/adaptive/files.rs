//! How much more, or less, a file's pages are used than their classes predict.

use super::model::NEGLIGIBLE;
use super::record::{FILES, Record};

/// About half a turnover. Earlier uses are many, and say little about the pages near eviction.
const FIRST_BAND: usize = 14;
/// A file is taken to be ordinary with the weight of this many uses.
const ORDINARY_WEIGHT: f64 = 16.0;

pub(super) struct Files {
    seen: [f64; FILES],
    expected: [f64; FILES],
    factors: [f32; FILES],
}

impl Files {
    pub(super) fn new() -> Self {
        Self { seen: [0.0; FILES], expected: [0.0; FILES], factors: [1.0; FILES] }
    }

    #[inline]
    pub(super) fn factor(&self, record: Record) -> f32 {
        self.factors[record.file()]
    }

    pub(super) fn count_use(&mut self, record: Record, band: usize) {
        self.seen[record.file()] += f64::from(band >= FIRST_BAND);
    }

    #[inline]
    pub(super) fn expect_uses(&mut self, record: Record, band: usize, uses: f64) {
        self.expected[record.file()] += uses * f64::from(band >= FIRST_BAND);
    }

    /// Recomputes the factors, and then lets all but a share of the evidence fade.
    pub(super) fn refresh(&mut self, kept: f64) {
        for file in 0..FILES {
            let (seen, expected) = (self.seen[file], self.expected[file]);
            self.factors[file] = ((seen + ORDINARY_WEIGHT) / (expected + ORDINARY_WEIGHT)) as f32;
            self.seen[file] = (seen * kept).max(NEGLIGIBLE);
            self.expected[file] = (expected * kept).max(NEGLIGIBLE);
        }
    }
}
