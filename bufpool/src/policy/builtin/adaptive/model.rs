//! Estimates a page's hit density from its class, its age and its file.
//!
//! For each class and each age bucket, the model counts the accesses that occurred. It also counts
//! the exposure: the ticks that pages spent in the bucket, whether or not they were then accessed.
//! Accesses divided by exposure is the access rate (the hazard rate of survival analysis). The hit
//! density at an age follows from the rates at that age and all later ages.

use std::array;
use std::ops::RangeInclusive;

use super::age_buckets::{AgeBuckets, BUCKETS};
use super::file_factors::{FileFactors, NEGLIGIBLE};
use super::priors::Priors;
use super::record::{CLASSES, FREQUENCY_LEVELS, GAP_LEVELS, Record, STREAMED_CLASS};

/// The statistics decay to 1/e in this many pool sizes. They need not decay faster, because a
/// page's age reveals a change of workload much sooner.
const DECAY_POOL_SIZES: f64 = 32.0;
/// A small pool needs a longer time than that to collect enough statistics.
const MIN_DECAY_TICKS: f64 = 16_384.0;
/// A class's prior is multiplied by this factor at the ages that match its gap level, because pages
/// tend to repeat their last gap.
const SAME_GAP_FACTOR: f32 = 2.0;
/// The worth of a hit on a page that a stream has loaded. The next stream can read that page again
/// at a small part of the cost of a miss, but the next access may also be a random one.
const STREAMED_COST: f32 = 0.25;
/// Each refresh covers one frequency level, so each level is refreshed about 36 times in a pool
/// size.
const REFRESHES_PER_POOL_SIZE: u32 = 256;
/// The range of the ticks between refreshes in a small pool. A refresh costs as much as ten misses.
/// A small pool refreshes often at first, when each access changes the estimates, and later
/// whenever the elapsed time has grown by 1/512.
const SMALL_POOL_REFRESH_TICKS: RangeInclusive<u32> = 8..=128;
const ELAPSED_DIVISOR: u32 = 512;
/// With three buckets to a level, the gap levels span about 1/64 of a pool size to 16 pool sizes.
const BUCKETS_PER_GAP_LEVEL: usize = 3;
/// The ages in the first buckets are shorter than any gap that is counted.
const BUCKETS_BELOW_GAPS: usize = 2;

type ByBucket<T> = [T; BUCKETS];

/// A row of this length is quick to index, and needs no bounds check.
const ROW: usize = BUCKETS.next_power_of_two();

/// The statistics of one class. The sums are `f64` because in a large pool they outgrow the 24 bits
/// of an `f32`.
#[derive(Clone)]
struct Class {
    accesses: ByBucket<f64>,
    exposure: ByBucket<f64>,
    rate: ByBucket<f32>,
}

pub(super) struct Model {
    buckets: AgeBuckets,
    classes: Vec<Class>,
    /// Stored apart from the statistics, because each search reads dozens of these values.
    densities: Box<[[f32; ROW]; CLASSES]>,
    files: FileFactors,
    pool_size: u32,
    /// The ticks from the start of the run to the next refresh.
    elapsed: u32,
    ticks_to_refresh: u32,
    next_level: usize,
}

impl Model {
    pub(super) fn new(frames: usize) -> Self {
        let blank =
            Class { accesses: [0.0; BUCKETS], exposure: [0.0; BUCKETS], rate: [0.0; BUCKETS] };
        let mut model = Self {
            buckets: AgeBuckets::new(frames),
            classes: vec![blank; FREQUENCY_LEVELS * GAP_LEVELS],
            densities: Box::new([[0.0; ROW]; CLASSES]),
            files: FileFactors::new(),
            pool_size: frames as u32,
            elapsed: 0,
            ticks_to_refresh: 0,
            next_level: 0,
        };
        (0..FREQUENCY_LEVELS).for_each(|level| model.refresh(level, 1.0));
        model.schedule_refresh();
        model
    }

    /// Takes over the statistics of a model for a pool of a similar size.
    pub(super) fn inherit(&mut self, old: Self) {
        (self.classes, self.files, self.elapsed) = (old.classes, old.files, old.elapsed);
        (0..FREQUENCY_LEVELS).for_each(|level| self.refresh(level, 1.0));
    }

    /// The hits that the page is expected to get for each tick that it occupies a frame.
    #[inline]
    pub(super) fn density(&self, record: Record, age: u32) -> f32 {
        self.densities[record.class()][self.buckets.of(age)] * self.files.factor(record)
    }

    /// The [`density`](Self::density) of several pages.
    #[inline(always)]
    pub(super) fn densities<const N: usize>(
        &self,
        records: [Record; N],
        ages: [u32; N],
    ) -> [f32; N] {
        let buckets = ages.map(|age| self.buckets.of(age) as u32);
        let of_class: [f32; N] =
            array::from_fn(|it| self.densities[records[it].class()][buckets[it] as usize % ROW]);
        let factors = records.map(|record| self.files.factor(record));
        array::from_fn(|it| of_class[it] * factors[it])
    }

    /// The level of a gap of `ticks` between two accesses.
    pub(super) fn gap_level(&self, ticks: u32) -> usize {
        gap_level_of(self.buckets.of(ticks))
    }

    /// Records that a page was accessed at this `age`.
    pub(super) fn count_access(&mut self, record: Record, age: u32) {
        let bucket = self.buckets.of(age);
        self.classes[record.class()].accesses[bucket] += 1.0;
        self.files.count_access(record, bucket);
    }

    /// Records that a page spent `ticks` at about this `age`.
    #[inline]
    pub(super) fn count_exposure(&mut self, record: Record, age: u32, ticks: f64) {
        let bucket = self.buckets.of(age);
        let class = &mut self.classes[record.class()];
        class.exposure[bucket] += ticks;
        self.files.expect_accesses(record, bucket, f64::from(class.rate[bucket]) * ticks);
    }

    #[inline]
    pub(super) fn tick(&mut self) {
        self.ticks_to_refresh -= 1;
        if self.ticks_to_refresh == 0 {
            self.refresh_next_level();
        }
    }

    /// Whether every hit density is a number that can be ranked.
    pub(super) fn is_valid(&self) -> bool {
        self.densities
            .as_flattened()
            .iter()
            .all(|density| density.is_finite() && density.is_sign_positive())
    }

    fn schedule_refresh(&mut self) {
        let (least, most) = SMALL_POOL_REFRESH_TICKS.into_inner();
        let if_small = (self.elapsed / ELAPSED_DIVISOR).clamp(least, most);
        self.ticks_to_refresh = if_small.max(self.pool_size / REFRESHES_PER_POOL_SIZE);
        self.elapsed = self.elapsed.saturating_add(self.ticks_to_refresh);
    }

    fn refresh_next_level(&mut self) {
        self.schedule_refresh();
        let round = f64::from(self.ticks_to_refresh) * FREQUENCY_LEVELS as f64;
        let decay_ticks = (DECAY_POOL_SIZES * f64::from(self.pool_size)).max(MIN_DECAY_TICKS);
        let kept = 1.0 / (1.0 + round / decay_ticks);
        self.refresh(self.next_level, kept);
        self.next_level = (self.next_level + 1) % FREQUENCY_LEVELS;
        if self.next_level == 0 {
            self.files.refresh(kept, self.pool_size);
        }
    }

    /// Recomputes the classes of one frequency level, and then multiplies their statistics by
    /// `kept`. The prior of each class is the pooled rate of the whole level.
    fn refresh(&mut self, level: usize, kept: f64) {
        let classes = &mut self.classes[level * GAP_LEVELS..]
            [..if level == 0 { STREAMED_CLASS + 1 } else { GAP_LEVELS }];
        let priors = Priors::new(level, self.pool_size, self.elapsed);
        let pooled: ByBucket<f32> = array::from_fn(|bucket| {
            let accesses = classes.iter().map(|class| class.accesses[bucket]).sum();
            let exposure = classes.iter().map(|class| class.exposure[bucket]).sum();
            priors.pooled_rate(accesses, exposure)
        });
        for (gap, class) in classes.iter_mut().enumerate() {
            class.rate = array::from_fn(|bucket| {
                let factor =
                    if level > 0 && gap_level_of(bucket) == gap { SAME_GAP_FACTOR } else { 1.0 };
                let prior = pooled[bucket] * factor;
                priors.class_rate(class.accesses[bucket], class.exposure[bucket], prior)
            });
            let index = level * GAP_LEVELS + gap;
            let cost = if index == STREAMED_CLASS { STREAMED_COST } else { 1.0 };
            let densities = densities(&class.rate, &self.buckets.widths);
            self.densities[index][..BUCKETS].copy_from_slice(&densities.map(|it| it * cost));
            for sum in class.accesses.iter_mut().chain(&mut class.exposure) {
                *sum = (*sum * kept).max(NEGLIGIBLE);
            }
        }
    }
}

fn gap_level_of(bucket: usize) -> usize {
    bucket.saturating_sub(BUCKETS_BELOW_GAPS) / BUCKETS_PER_GAP_LEVEL
}

/// The expected result of keeping a page through some age buckets, or until it is accessed.
#[derive(Clone, Copy, Default)]
struct Retention {
    /// The probability that the page is accessed.
    hits: f32,
    /// The expected time for which the page occupies its frame.
    ticks: f32,
}

impl Retention {
    fn new(rate: f32, width: f32) -> Self {
        // This is 1 - exp(-x) to the second order, in arithmetic that is the same on every machine.
        let x = rate * width;
        let odds = x + x * x / 2.0;
        let hits = odds / (1.0 + odds);
        Self { hits, ticks: hits / rate }
    }

    fn then(self, later: Self) -> Self {
        let no_hit = (1.0 - self.hits).max(0.0);
        Self { hits: self.hits + no_hit * later.hits, ticks: self.ticks + no_hit * later.ticks }
    }

    fn is_at_least_as_dense_as(self, other: Self) -> bool {
        self.hits * other.ticks >= other.hits * self.ticks
    }
}

/// For each bucket, the hits per tick of the best retention that starts there (its Gittins index).
///
/// The loop goes from the oldest bucket to the youngest. A retention absorbs the retentions that
/// follow it for as long as their density is at least its own. Each retention is absorbed once, so
/// the work is linear.
fn densities(rates: &ByBucket<f32>, widths: &ByBucket<f32>) -> ByBucket<f32> {
    let mut retentions: ByBucket<Retention> =
        array::from_fn(|bucket| Retention::new(rates[bucket], widths[bucket]));
    let mut ends: ByBucket<usize> = array::from_fn(|bucket| bucket + 1);
    for bucket in (0..BUCKETS).rev() {
        let (mut retention, mut end) = (retentions[bucket], ends[bucket]);
        while end < BUCKETS && retentions[end].is_at_least_as_dense_as(retention) {
            (retention, end) = (retention.then(retentions[end]), ends[end]);
        }
        (retentions[bucket], ends[bucket]) = (retention, end);
    }
    retentions.map(|retention| retention.hits / retention.ticks)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn hit_density_is_the_maximum_over_every_eviction_age() {
        let mut random = fastrand::Rng::with_seed(1);
        let widths = AgeBuckets::new(1000).widths;
        for _ in 0..200 {
            let rates = array::from_fn(|_| 10f32.powf(-2.0 - 5.0 * random.f32()));
            for (bucket, density) in densities(&rates, &widths).into_iter().enumerate() {
                let (mut retention, mut best) = (Retention::default(), 0f32);
                for last in bucket..BUCKETS {
                    retention = retention.then(Retention::new(rates[last], widths[last]));
                    best = best.max(retention.hits / retention.ticks);
                }
                assert!(
                    (density / best - 1.0).abs() < 1e-3,
                    "bucket {bucket}: {density}, not {best}"
                );
            }
        }
    }
}
