//! Random replacement.
//!
//! It keeps no information about pages, so no access pattern is especially bad for it. The draws
//! come from a seeded generator, which lets it predict its next victims.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};
use fastrand::Rng;

use super::parts::{SEED, draw, seeded};

pub(super) const KIND: PolicyKind =
    PolicyKind::new("random", "Evicts a random page", &[SEED], |settings, _| {
        Box::new(Random { rng: seeded(settings) })
    });

struct Random {
    rng: Rng,
}

impl Replacer for Random {
    fn on_load(&mut self, _frames: Frames<'_>, _frame: FrameId, _load: Load) {}

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        draw(&mut self.rng, frames.count(), |frame| frames.is_evictable(frame))
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let (mut rng, count) = (self.rng.clone(), frames.count());
        let next = || draw(&mut rng, count, |frame| frames.is_evictable(frame));
        std::iter::from_fn(next).take(count).all(visit);
    }

    fn describe(&self, _frames: Frames<'_>) -> Vec<Section> {
        vec![Section::new("no state: every page is equally likely to be evicted", [])]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        "it was drawn at random".to_owned()
    }
}
