//! For each file, the ratio of the accesses that its pages get to those that their classes predict.

use super::record::{FILES, Record};

/// Only accesses from this bucket on count, which is an age of about 1/8 of a pool size. Accesses
/// at lower ages are numerous, and say little about the pages that are close to eviction.
const FIRST_BUCKET: usize = 10;
/// The prior factor is 1, with the weight of this many accesses.
const PRIOR_WEIGHT: f64 = 16.0;
/// The prior also weighs this many accesses for each frame. A table that has been scanned only once
/// has had no chance to show its accesses, however many pages it has.
const PRIOR_WEIGHT_PER_FRAME: f64 = 0.25;
/// Statistics decay no further than this, because subnormal numbers are slow.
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

    /// Recomputes the factors, and then multiplies the statistics by `kept`.
    pub(super) fn refresh(&mut self, kept: f64, pool_size: u32) {
        let weight = PRIOR_WEIGHT + PRIOR_WEIGHT_PER_FRAME * f64::from(pool_size);
        for file in 0..FILES {
            let (observed, expected) = (self.observed[file], self.expected[file]);
            self.factors[file] = ((observed + weight) / (expected + weight)) as f32;
            self.observed[file] = (observed * kept).max(NEGLIGIBLE);
            self.expected[file] = (expected * kept).max(NEGLIGIBLE);
        }
    }
}
