//! What the model assumes where it has little evidence.
//!
//! Pages come in runs that share one fate, so thousands of them can be a single observation. A pool
//! that holds much of the data may take hours to load a few pool sizes, and until then it has seen
//! few such runs, and no long gap at all. A young model therefore gives its priors a weight in
//! proportion to the pool size, and expects old pages to be accessed again. That keeps the first
//! pages of a loop resident before the loop has come round once.

/// A prior has the weight of this many accesses, so that one chance access barely moves a rate.
const WEIGHT: f32 = 8.0;
/// The prior rate of a page that was accessed once, in accesses per pool size.
const RATE: f32 = 0.15;
/// Each frequency level adds this much to the prior rate, so the policy starts out much like LFU.
const RATE_PER_LEVEL: f32 = 1.0;

/// Half of a model's youth is gone after this many pool sizes, and 94% after twice as many.
const YOUTH_POOL_SIZES: f32 = 2.2;
/// A young model adds this much to every prior rate, and doubles the rate for each level.
const YOUNG_RATE: f32 = 2.3;
/// A young model adds this many accesses for each frame to the weight of a level's prior.
const YOUNG_POOLED_WEIGHT: f32 = 0.008;
/// The same for a class's prior. It is higher because a class often consists of a single run.
const YOUNG_CLASS_WEIGHT: f32 = 0.06;

/// The priors of one frequency level.
pub(super) struct Priors {
    /// In accesses per tick.
    rate: f32,
    pooled_weight: f32,
    class_weight: f32,
}

impl Priors {
    /// The priors of a model that has run for `elapsed` ticks.
    pub(super) fn new(level: usize, pool_size: u32, elapsed: u32) -> Self {
        let frames = pool_size as f32;
        let time = elapsed as f32 / (YOUTH_POOL_SIZES * frames);
        let youth = 1.0 / (1.0 + (time * time) * (time * time));
        let of_level = RATE_PER_LEVEL * level as f32;
        Self {
            rate: (RATE + of_level + youth * (YOUNG_RATE + of_level)) / frames,
            pooled_weight: WEIGHT + youth * YOUNG_POOLED_WEIGHT * frames,
            class_weight: WEIGHT + youth * YOUNG_CLASS_WEIGHT * frames,
        }
    }

    /// The access rate of the whole level.
    #[inline]
    pub(super) fn pooled_rate(&self, accesses: f64, exposure: f64) -> f32 {
        estimate(accesses, exposure, self.rate, self.pooled_weight)
    }

    /// The access rate of one class, whose `prior` comes from the pooled rate.
    #[inline]
    pub(super) fn class_rate(&self, accesses: f64, exposure: f64, prior: f32) -> f32 {
        estimate(accesses, exposure, prior, self.class_weight)
    }
}

/// An access rate, which stays near `prior` until the data outweighs `weight` accesses.
fn estimate(accesses: f64, exposure: f64, prior: f32, weight: f32) -> f32 {
    (accesses as f32 + weight) / (exposure as f32 + weight / prior)
}
