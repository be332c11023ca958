//! The estimated curve, and the histogram of stack depths behind it.

use std::fmt;

/// Each doubling of the depth gets 2^6 buckets. That locates a sudden drop in the curve to within
/// 1.6%, which is about as precise as a sample of a few thousand pages.
const PRECISION: u32 = 6;
pub(super) const BUCKETS: usize = bucket(u64::MAX).0 + 1;

/// The bucket of a stack depth, and how far into it the depth lies, from 0 to 1.
pub(super) const fn bucket(depth: u64) -> (usize, f64) {
    let shift = (u64::BITS - depth.leading_zeros()).saturating_sub(PRECISION + 1);
    let index = ((shift as u64) << PRECISION) + (depth >> shift);
    (index as usize, (depth % (1 << shift)) as f64 / (1_u64 << shift) as f64)
}

/// An estimate of LRU's miss ratio at every pool size, for a pool that starts empty.
/// [`Sampler::curve`](super::Sampler::curve) returns one.
#[derive(Clone)]
pub struct Curve {
    /// For each bucket, the requests that found their page in that bucket or a deeper one. The last
    /// element is 0.
    deeper: Vec<f64>,
    compulsory_misses: f64,
    one_hit_share: f64,
    requests: u64,
}

impl Curve {
    pub(super) fn new(
        reuses: &[f64],
        compulsory_misses: f64,
        one_hit_share: f64,
        requests: u64,
    ) -> Self {
        let mut deeper = vec![0.0; BUCKETS + 1];
        for index in (0..BUCKETS).rev() {
            deeper[index] = deeper[index + 1] + reuses[index];
        }
        Self { deeper, compulsory_misses, one_hit_share, requests }
    }

    /// Returns the share of the requests, from 0 to 1, that would miss in a pool of `frames`
    /// frames. The ratio never rises as the pool grows. It is 0 if there were no requests.
    pub fn miss_ratio(&self, frames: usize) -> f64 {
        if self.requests == 0 || frames == 0 {
            return f64::from(self.requests > 0);
        }
        let (index, part) = bucket(frames as u64);
        let (from, to) = (self.deeper[index], self.deeper[index + 1]);
        // Whether a very hot page is in the sample changes the sampled hits greatly, but the
        // sampled misses hardly at all. So only the misses are estimated, and they are divided by
        // the true number of requests.
        ((self.compulsory_misses + from + (to - from) * part) / self.requests as f64).min(1.0)
    }

    /// Estimates the number of distinct pages that were requested, which is the number of
    /// compulsory misses.
    pub fn distinct_pages(&self) -> u64 {
        (self.compulsory_misses.round() as u64).min(self.requests)
    }

    /// Estimates the share of the distinct pages, from 0 to 1, that were requested only once.
    pub fn one_hit_share(&self) -> f64 {
        self.one_hit_share
    }
}

impl fmt::Debug for Curve {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Curve")
            .field("requests", &self.requests)
            .field("distinct_pages", &self.distinct_pages())
            .finish_non_exhaustive()
    }
}
