//! The estimate, and the histogram that it is kept in.

use std::fmt;

/// Each doubling of the depth gets 2^6 buckets. That places a cliff to within 1.6%, about as well
/// as a sample of some thousand pages does.
const PRECISION: u32 = 6;
pub(super) const BUCKETS: usize = bucket(u64::MAX).0 + 1;

/// The bucket of a stack depth, and how far into it the depth lies, from 0 to 1.
pub(super) const fn bucket(depth: u64) -> (usize, f64) {
    let shift = (u64::BITS - depth.leading_zeros()).saturating_sub(PRECISION + 1);
    let index = ((shift as u64) << PRECISION) + (depth >> shift);
    (index as usize, (depth % (1 << shift)) as f64 / (1_u64 << shift) as f64)
}

/// An estimate of LRU's miss ratio at every size, from a cold start. See
/// [`Sampler::curve`](super::Sampler::curve).
#[derive(Clone)]
pub struct Curve {
    /// The requests that found their page in this bucket or deeper. Ends with a 0.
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

    /// The share of the requests that would miss with so many `frames`, from 0 to 1. It never rises
    /// with the frames, and is 0 if there were no requests.
    pub fn miss_ratio(&self, frames: usize) -> f64 {
        if self.requests == 0 || frames == 0 {
            return f64::from(self.requests > 0);
        }
        let (index, part) = bucket(frames as u64);
        let (from, to) = (self.deeper[index], self.deeper[index + 1]);
        // Whether a very hot page is in the sample sways the sample's hits but hardly its misses.
        // So only the misses are estimated, and are divided by the true number of requests.
        ((self.compulsory_misses + from + (to - from) * part) / self.requests as f64).min(1.0)
    }

    /// About how many distinct pages were requested.
    pub fn distinct_pages(&self) -> u64 {
        (self.compulsory_misses.round() as u64).min(self.requests)
    }

    /// About what share of the distinct pages were requested only once, from 0 to 1.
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
