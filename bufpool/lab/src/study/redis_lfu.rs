//! Redis's `allkeys-lfu`: evicts the sampled page with the lowest 8-bit frequency counter.
//!
//! A hit increments the counter with a probability that falls as the counter grows, so that 255
//! stands for about a million hits. The counter drops by 1 for each period in which the page is
//! idle.
//!
//! Redis's periods are whole minutes, whereas here they can have any length. Redis also ranks an
//! earlier candidate by the counter that it had when sampled, whereas this uses its current
//! counter.

use std::time::Duration;

use bufpool::policy::{FrameId, Frames, Hits, Load, PolicyKind, Replacer, Section, Setting};
use fastrand::Rng;

use super::parts::{EvictionPool, SAMPLES, SEED, occupied, section, seeded};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "redis-lfu",
    "Redis's sampled LFU: a logarithmic counter that decays",
    &[
        SAMPLES,
        Setting::integer(
            "log-factor",
            "10",
            0,
            1000,
            "a higher factor makes the counters grow more slowly",
        ),
        Setting::time("decay", "1min", "the idle time that takes 1 off a counter; 0 for never"),
        SEED,
    ],
    |settings, frames| {
        let counters =
            Counters { values: vec![(0, Duration::ZERO); frames], decay: settings.time("decay") };
        let (rng, log_factor) = (seeded(settings).fork(), settings.integer("log-factor"));
        Box::new(RedisLfu { candidates: EvictionPool::new(settings), counters, log_factor, rng })
    },
);

/// A new page's counter, as in Redis. It starts above decayed counters, and so has time to get
/// hits.
const NEW: u8 = 5;

struct RedisLfu {
    candidates: EvictionPool,
    counters: Counters,
    log_factor: u64,
    rng: Rng,
}

struct Counters {
    /// Each frame's counter at its last access, and the time of that access.
    values: Vec<(u8, Duration)>,
    decay: Duration,
}

impl Counters {
    fn at(&self, frame: FrameId, now: Duration) -> u8 {
        let (counter, accessed_at) = self.values[frame];
        let periods = now.saturating_sub(accessed_at).as_nanos().checked_div(self.decay.as_nanos());
        counter.saturating_sub(periods.unwrap_or(0).try_into().unwrap_or(u8::MAX))
    }
}

impl Replacer for RedisLfu {
    fn hits(&self) -> Hits {
        Hits::Timed
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.counters.values[frame] = (NEW, frames.now());
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        let now = frames.now();
        let counter = self.counters.at(frame, now);
        let grows = self.rng.u64(..=u64::from(counter.saturating_sub(NEW)) * self.log_factor) == 0;
        self.counters.values[frame] = (counter.saturating_add(grows.into()), now);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let now = frames.now();
        self.candidates.choose(frames, |frame| self.counters.at(frame, now))
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.candidates.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.candidates.iter().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let counter = |frame| format!("counter {}", self.counters.at(frame, frames.now()));
        vec![
            section("pages", frames, occupied(frames), counter),
            section("candidates", frames, self.candidates.iter(), |_| ""),
        ]
    }

    fn reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let (counter, sample) =
            (self.counters.at(frame, frames.now()), self.candidates.iter().len());
        format!("its counter, {counter}, is the lowest in a sample of {sample}")
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        self.candidates.validate(frames)
    }
}
