//! Redis's `allkeys-lru`: evicts the page that has been idle longest, among a random sample and the
//! candidates kept from earlier samples.
//!
//! Redis stamps a key with the second of its last access. Here the stamp counts accesses, because a
//! replayed second holds 100,000 of them. Redis also ranks an earlier candidate by its idle time
//! when it was sampled, whereas this uses its current idle time.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};

use super::parts::{EvictionPool, SAMPLES, SEED, occupied, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "redis-lru",
    "Redis's sampled LRU: evicts the least recently used of a few random pages",
    &[SAMPLES, SEED],
    |settings, frames| {
        Box::new(RedisLru {
            candidates: EvictionPool::new(settings),
            accessed_at: vec![0; frames],
            now: 0,
        })
    },
);

struct RedisLru {
    candidates: EvictionPool,
    accessed_at: Vec<u64>,
    now: u64,
}

impl Replacer for RedisLru {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.on_hit(frames, frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.now += 1;
        self.accessed_at[frame] = self.now;
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.on_hit(frames, frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.candidates.choose(frames, |frame| self.accessed_at[frame])
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.candidates.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.candidates.iter().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let idle = |frame: FrameId| format!("idle {}", self.now - self.accessed_at[frame]);
        vec![
            section("pages", frames, occupied(frames), idle),
            section("candidates", frames, self.candidates.iter(), |_| ""),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        format!("it has been idle longest in a sample of {}", self.candidates.iter().len())
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        self.candidates.validate(frames)
    }
}
