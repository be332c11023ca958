//! Seeded random choices.

use bufpool::policy::{Setting, Settings};
use fastrand::Rng;

pub(crate) const SEED: Setting =
    Setting::integer("seed", "1", 0, u64::MAX, "the same seed gives the same run");

pub(crate) fn seeded(settings: &Settings) -> Rng {
    Rng::with_seed(settings.integer("seed"))
}

/// A random number below `count` for which `accepts` is true, if there is one.
pub(crate) fn draw(rng: &mut Rng, count: usize, accepts: impl Fn(usize) -> bool) -> Option<usize> {
    // Draw a u64, so that a seed gives the same run on every machine.
    let draws = std::iter::repeat_with(|| rng.u64(..count as u64) as usize).take(count);
    // All these draws fail only if almost nothing is acceptable. A linear search is then as good.
    draws.chain(0..count).find(|&number| accepts(number))
}
