//! Redis's eviction pool.

use bufpool::policy::{FrameId, Frames, Setting, Settings};
use fastrand::Rng;

use super::random::{draw, seeded};
use super::validate::{check_lists, occupied};

/// The default and the limit are those of Redis's `maxmemory-samples`.
pub(crate) const SAMPLES: Setting =
    Setting::integer("samples", "5", 1, 64, "how many pages are sampled for each victim");

/// The size of Redis's eviction pool.
const CANDIDATES: usize = 16;

/// Redis's way to find a victim without keeping pages in order: sample a few pages, and keep the
/// best candidates for the next eviction.
pub(crate) struct EvictionPool {
    rng: Rng,
    samples: usize,
    /// The candidates, lowest score first, as of the last choice.
    pool: Vec<FrameId>,
}

impl EvictionPool {
    pub(crate) fn new(settings: &Settings) -> Self {
        let samples = settings.integer("samples") as usize;
        Self { rng: seeded(settings), samples, pool: Vec::with_capacity(CANDIDATES + samples) }
    }

    /// The evictable frame with the lowest `score` among the candidates and a fresh sample.
    pub(crate) fn choose<S: Ord>(
        &mut self,
        frames: Frames<'_>,
        score: impl Fn(FrameId) -> S,
    ) -> Option<FrameId> {
        self.pool.retain(|&frame| frames.is_evictable(frame));
        for _ in 0..self.samples {
            let sample = draw(&mut self.rng, frames.count(), |frame| frames.is_evictable(frame));
            self.pool.extend(sample.filter(|frame| !self.pool.contains(frame)));
        }
        self.pool.sort_by_key(|&frame| score(frame));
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
        let others = occupied(frames).filter(|frame| !self.pool.contains(frame));
        check_lists(frames, self.iter().chain(others))
    }
}
