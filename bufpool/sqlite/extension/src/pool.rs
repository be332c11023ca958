//! A running pool, with its estimator.

use bufpool::BufferPool;
use bufpool::monitor::Estimator;

use crate::reservation;
use crate::settings::Settings;

pub(crate) struct RunningPool {
    pub(crate) pool: BufferPool,
    pub(crate) max_frames: usize,
    pub(crate) estimator: Option<Estimator>,
}

impl RunningPool {
    pub(crate) fn start(settings: &Settings) -> bufpool::Result<Self> {
        let frames = settings.frames();
        let builder = BufferPool::builder().frames(frames).page_size(settings.page_size);
        let builder = builder.policy(settings.policy.clone());
        let build = |max_frames| {
            let pool = builder.clone().max_frames(max_frames).build()?;
            let estimator = settings.estimate.then(|| pool.estimate_miss_ratio()).transpose()?;
            Ok(Self { pool, max_frames, estimator })
        };
        match build(reservation::max_frames(settings)) {
            // Nobody has asked for room to grow, so the pool does without it.
            Err(_) if settings.max_memory.is_none() => build(frames),
            outcome => outcome,
        }
    }

    /// Applies the settings that can change while the pool runs.
    pub(crate) fn adjust(&mut self, settings: &Settings) -> bufpool::Result<()> {
        if settings.frames() != self.pool.frame_count() {
            self.pool.resize(settings.frames())?;
        }
        if settings.estimate != self.estimator.is_some() {
            self.estimator =
                settings.estimate.then(|| self.pool.estimate_miss_ratio()).transpose()?;
        }
        Ok(())
    }
}
