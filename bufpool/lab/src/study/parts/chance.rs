//! Choosing at random, repeatably.

use bufpool::policy::{FrameId, Frames, Setting, Settings};
use fastrand::Rng;

pub(crate) const SEED: Setting =
    Setting::integer("seed", "1", 0, u64::MAX, "the same seed gives the same run");

/// The default and the limit are those of Redis's `maxmemory-samples`.
pub(crate) const SAMPLES: Setting =
    Setting::integer("samples", "5", 1, 64, "how many pages are looked at for each victim");

/// The size of Redis's eviction pool.
const CANDIDATES: usize = 16;

pub(crate) fn seeded(settings: &Settings) -> Rng {
    Rng::with_seed(settings.integer("seed"))
}

/// A random number below `count` that `suits`, if there is one.
pub(crate) fn draw(rng: &mut Rng, count: usize, suits: impl Fn(usize) -> bool) -> Option<usize> {
    // Drawn as a u64, so that a seed means the same on every machine.
    let draws = std::iter::repeat_with(|| rng.u64(..count as u64) as usize).take(count);
    // That many draws all fail only when next to nothing suits, and then a walk is as good.
    draws.chain(0..count).find(|&number| suits(number))
}

/// Redis's way to find a poor page without keeping pages in order: look at a few, and remember the
/// poorest for next time.
pub(crate) struct Candidates {
    rng: Rng,
    samples: usize,
    /// Poorest first, as of the last choice.
    pool: Vec<FrameId>,
}

impl Candidates {
    pub(crate) fn new(settings: &Settings) -> Self {
        let samples = settings.integer("samples") as usize;
        Self { rng: seeded(settings), samples, pool: Vec::with_capacity(CANDIDATES + samples) }
    }

    /// The evictable frame of least `worth` among the pool and a fresh sample.
    pub(crate) fn choose<W: Ord>(
        &mut self,
        frames: Frames<'_>,
        worth: impl Fn(FrameId) -> W,
    ) -> Option<FrameId> {
        self.pool.retain(|&frame| frames.is_evictable(frame));
        for _ in 0..self.samples {
            let sample = draw(&mut self.rng, frames.count(), |frame| frames.is_evictable(frame));
            self.pool.extend(sample.filter(|frame| !self.pool.contains(frame)));
        }
        self.pool.sort_by_key(|&frame| worth(frame));
        self.pool.truncate(CANDIDATES);
        self.pool.first().copied()
    }

    pub(crate) fn remove(&mut self, frame: FrameId) {
        self.pool.retain(|&candidate| candidate != frame);
    }

    pub(crate) fn iter(&self) -> impl ExactSizeIterator<Item = FrameId> {
        self.pool.iter().copied()
    }

    pub(crate) fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        let others = super::full(frames).filter(|frame| !self.pool.contains(frame));
        super::audit(frames, self.iter().chain(others))
    }
}
