//! How long the store's calls take.

use std::fmt;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

/// Four buckets to each doubling, from 256 ns to over a minute.
const STEP_BITS: u32 = 2;
const UNIT_BITS: u32 = 6;
const BUCKETS: usize = 120;

/// If the file is in the OS page cache, reading the clock twice would add a tenth to a miss. So a
/// thread's first `READS_ALWAYS_TIMED` pages are all timed, and after that one page in this many.
const READS_PER_SAMPLE: u64 = 8;
const READS_ALWAYS_TIMED: u64 = 1024;

/// Whether to time a read of `pages` pages, given the number of pages read before it.
pub(crate) fn is_timed(read_before: u64, pages: usize) -> bool {
    read_before < READS_ALWAYS_TIMED
        || read_before.next_multiple_of(READS_PER_SAMPLE) < read_before + pages as u64
}

pub(crate) struct Histogram([AtomicU64; BUCKETS]);

impl Default for Histogram {
    fn default() -> Self {
        Self([const { AtomicU64::new(0) }; BUCKETS])
    }
}

impl Histogram {
    pub(crate) fn record(&self, time: Duration) {
        let units = u64::try_from(time.as_nanos() >> UNIT_BITS).unwrap_or(u64::MAX);
        let doublings = units.max(1).ilog2().saturating_sub(STEP_BITS);
        let bucket = (u64::from(doublings) << STEP_BITS) + (units >> doublings);
        self.0[(bucket as usize).min(BUCKETS - 1)].fetch_add(1, Relaxed);
    }

    pub(super) fn absorb(&self, other: &Self) {
        super::counters::add_all(&self.0, &other.0);
    }

    pub(super) fn snapshot(&self) -> Latency {
        Latency(self.0.each_ref().map(|count| count.load(Relaxed)))
    }
}

fn upper_bound(bucket: usize) -> Duration {
    let doublings = (bucket >> STEP_BITS).saturating_sub(1);
    let units = (bucket - (doublings << STEP_BITS) + 1) as u64;
    Duration::from_nanos(units << doublings << UNIT_BITS)
}

/// The distribution of the times that calls to a store took. A batch is one call.
#[derive(Clone, PartialEq, Eq)]
pub struct Latency([u64; BUCKETS]);

impl Default for Latency {
    fn default() -> Self {
        Self([0; BUCKETS])
    }
}

impl Latency {
    pub(super) fn since(&self, earlier: &Self) -> Self {
        Self(std::array::from_fn(|bucket| self.0[bucket].saturating_sub(earlier.0[bucket])))
    }

    /// How many calls were timed.
    pub fn samples(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The time within which `percent` of the calls returned, rounded up by at most a quarter. Pass
    /// `99.0` for the 99th percentile. Returns `None` if no call has been timed.
    pub fn percentile(&self, percent: f64) -> Option<Duration> {
        let rank =
            ((self.samples() as f64 * percent.clamp(0.0, 100.0) / 100.0).ceil() as u64).max(1);
        let mut seen = 0;
        let bucket = self.0.iter().position(|count| {
            seen += count;
            seen >= rank
        });
        bucket.map(upper_bound)
    }
}

impl fmt::Debug for Latency {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Latency")
            .field("samples", &self.samples())
            .field("p50", &self.percentile(50.0))
            .field("p99", &self.percentile(99.0))
            .finish()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_percentile_is_at_most_a_quarter_too_high() {
        for nanos in (0..600).map(|step| (256.0 * 1.032f64.powi(step)) as u64) {
            let histogram = Histogram::default();
            histogram.record(Duration::from_nanos(nanos));
            let reported = histogram.snapshot().percentile(50.0).unwrap().as_nanos() as u64;
            assert!(nanos < reported && reported <= nanos + nanos / 4, "{nanos} became {reported}");
        }
    }

    #[test]
    fn percentiles_tell_the_tail_from_the_bulk() {
        let histogram = Histogram::default();
        assert_eq!(histogram.snapshot().percentile(50.0), None);
        (0..99).for_each(|_| histogram.record(Duration::from_micros(10)));
        histogram.record(Duration::MAX);
        let latency = histogram.snapshot();
        assert!(latency.percentile(99.0).unwrap() < Duration::from_micros(13));
        assert!(latency.percentile(99.5).unwrap() > Duration::from_secs(60));
    }
}
