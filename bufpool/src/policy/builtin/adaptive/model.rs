//! Learns what a page is worth from its class, its age and its file.
//!
//! For each class and band of ages it counts the uses that came, and the ticks that pages spent
//! waiting, whether or not a use came. Their quotient is the rate of use.

use std::array;
use std::ops::RangeInclusive;

use super::age_buckets::{AgeBuckets, BUCKETS};
use super::file_factors::{FileFactors, NEGLIGIBLE};
use super::record::{CLASSES, FREQUENCY_LEVELS, GAP_LEVELS, Record};

/// Evidence fades by 1/e in so many turnovers. A page's age tells of a change long before that.
const DECAY_POOL_SIZES: f64 = 32.0;
/// A small pool needs more turnovers than that to gather enough of it.
const MIN_DECAY_TICKS: f64 = 16_384.0;
/// A guess counts for this many uses: enough that one lucky use does not sway a rate.
const PRIOR_WEIGHT: f32 = 8.0;
/// Before any evidence, a page used once is expected to be used this often in a turnover...
const PRIOR_RATE: f32 = 0.15;
/// ...and each step of the count adds this, so that the policy starts out much like LFU.
const PRIOR_RATE_PER_LEVEL: f32 = 1.0;
/// A page is guessed to be this much more likely to be used when its last gap has passed again.
const SAME_GAP_FACTOR: f32 = 2.0;
/// Each refresh covers one step, so that all are refreshed about 36 times a turnover.
const REFRESHES_PER_POOL_SIZE: u32 = 256;
/// A refresh costs as much as ten misses. A small pool pays for that often at first, when each use
/// is news, and then for each 1/512 by which its experience has grown.
const SMALL_POOL_REFRESH_TICKS: RangeInclusive<u32> = 8..=128;
const ELAPSED_DIVISOR: u32 = 512;
/// Three bands to a step spread the gaps from 1/64 of a turnover to 16 turnovers.
const BUCKETS_PER_GAP_LEVEL: usize = 3;
/// The first bands are shorter than any counted gap.
const BUCKETS_BELOW_GAPS: usize = 2;

type ByBucket<T> = [T; BUCKETS];

/// The sums are `f64` because those of a large pool outgrow the 24 bits of an `f32`.
#[derive(Clone)]
struct Class {
    accesses: ByBucket<f64>,
    exposure: ByBucket<f64>,
    rate: ByBucket<f32>,
}

pub(super) struct Model {
    buckets: AgeBuckets,
    classes: Vec<Class>,
    /// Apart from the evidence, because each search reads dozens of these.
    densities: Box<[ByBucket<f32>; CLASSES]>,
    files: FileFactors,
    pool_size: u32,
    /// The ticks up to the next refresh, from the start.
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
            densities: Box::new([[0.0; BUCKETS]; CLASSES]),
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

    /// The hits that the page is expected to earn for each tick that it holds a frame.
    #[inline]
    pub(super) fn density(&self, record: Record, age: u32) -> f32 {
        self.densities[record.class()][self.buckets.of(age)] * self.files.factor(record)
    }

    /// The step of a gap of so many ticks between two uses.
    pub(super) fn gap_level(&self, ticks: u32) -> usize {
        gap_level_of(self.buckets.of(ticks))
    }

    /// Notes that a page was used at this `age`.
    pub(super) fn count_access(&mut self, record: Record, age: u32) {
        let bucket = self.buckets.of(age);
        self.classes[record.class()].accesses[bucket] += 1.0;
        self.files.count_access(record, bucket);
    }

    /// Notes that a page spent `ticks` at about this `age`.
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

    /// Whether every worth is a number that can be ranked.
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
            self.files.refresh(kept);
        }
    }

    /// Recomputes the classes of one step, and lets all but a share of their evidence fade. Each
    /// leans on them all, and they on the first guess.
    fn refresh(&mut self, level: usize, kept: f64) {
        // A page used once has no gap.
        let classes =
            &mut self.classes[level * GAP_LEVELS..][..if level == 0 { 1 } else { GAP_LEVELS }];
        let prior = (PRIOR_RATE + PRIOR_RATE_PER_LEVEL * level as f32) / self.pool_size as f32;
        let pooled: ByBucket<f32> = array::from_fn(|bucket| {
            let accesses = classes.iter().map(|class| class.accesses[bucket]).sum();
            let exposure = classes.iter().map(|class| class.exposure[bucket]).sum();
            estimate(accesses, exposure, prior)
        });
        for (gap, class) in classes.iter_mut().enumerate() {
            class.rate = array::from_fn(|bucket| {
                let factor =
                    if level > 0 && gap_level_of(bucket) == gap { SAME_GAP_FACTOR } else { 1.0 };
                estimate(class.accesses[bucket], class.exposure[bucket], pooled[bucket] * factor)
            });
            self.densities[level * GAP_LEVELS + gap] = densities(&class.rate, &self.buckets.widths);
            for sum in class.accesses.iter_mut().chain(&mut class.exposure) {
                *sum = (*sum * kept).max(NEGLIGIBLE);
            }
        }
    }
}

fn gap_level_of(bucket: usize) -> usize {
    bucket.saturating_sub(BUCKETS_BELOW_GAPS) / BUCKETS_PER_GAP_LEVEL
}

/// A rate of use, pulled toward `prior` while the evidence is thin.
fn estimate(accesses: f64, exposure: f64, prior: f32) -> f32 {
    (accesses as f32 + PRIOR_WEIGHT) / (exposure as f32 + PRIOR_WEIGHT / prior)
}

/// Keeping a page through some bands, or until it is used.
#[derive(Clone, Copy, Default)]
struct Retention {
    /// The chance of a use.
    hits: f32,
    /// How long the page is expected to hold its frame.
    ticks: f32,
}

impl Retention {
    fn new(rate: f32, width: f32) -> Self {
        // 1 - exp(-x) to the second order, in plain arithmetic that is alike on every machine.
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

/// The hits per tick of the best stay that starts in each band (its Gittins index).
///
/// Going from old to young, a stay takes in the following ones for as long as they pay at least as
/// well. Each is taken in once, so the work is linear.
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
                    "band {bucket}: {density}, not {best}"
                );
            }
        }
    }
}
