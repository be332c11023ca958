//! How much more, or less, a file's pages are used than their classes predict.

use super::record::{FILES, Record};

/// About half a turnover. Earlier uses are many, and say little about the pages near eviction.
const FIRST_BUCKET: usize = 14;
/// A file is taken to be ordinary with the weight of this many uses.
const PRIOR_WEIGHT: f64 = 16.0;
/// Fading stops here, short of subnormal numbers, which are slow.
pub(super) const NEGLIGIBLE: f64 = 1e-9;

pub(super) struct FileFactors {
    observed: [f64; FILES],
    expected: [f64; FILES],
    factors: [f32; FILES],
}

impl FileFactors {
    pub(super) fn new() -> Self {
        Self { observed: [0.0; FILES], expected: [0.0; FILES], factors: [1.0; FILES] }
    }

    #[inline]
    pub(super) fn factor(&self, record: Record) -> f32 {
        self.factors[record.file()]
    }

    pub(super) fn count_access(&mut self, record: Record, bucket: usize) {
        self.observed[record.file()] += f64::from(bucket >= FIRST_BUCKET);
    }

    #[inline]
    pub(super) fn expect_accesses(&mut self, record: Record, bucket: usize, accesses: f64) {
        self.expected[record.file()] += accesses * f64::from(bucket >= FIRST_BUCKET);
    }

    /// Recomputes the factors, and then lets all but a share of the evidence fade.
    pub(super) fn refresh(&mut self, kept: f64) {
        for file in 0..FILES {
            let (observed, expected) = (self.observed[file], self.expected[file]);
            self.factors[file] = ((observed + PRIOR_WEIGHT) / (expected + PRIOR_WEIGHT)) as f32;
            self.observed[file] = (observed * kept).max(NEGLIGIBLE);
            self.expected[file] = (expected * kept).max(NEGLIGIBLE);
        }
    }
}
