//! The library's policies, and one that tells a test what it is asked.

use std::sync::Arc;

use bufpool::Policy;
use bufpool::policy::{FrameId, Frames, List, Load, Replacer};

pub(crate) fn every_policy() -> impl Iterator<Item = Policy> {
    Policy::catalogue().iter().map(|kind| kind.name().parse().unwrap())
}

/// What a policy is told or asked, with the number of the page concerned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Event {
    Load(u64),
    Hit(u64),
    /// It is about to propose this page.
    Proposal(Option<u64>),
    Evict(u64),
    Remove(u64),
}

/// LRU that calls `watch` at each event, while it holds the pool's lock.
pub(crate) fn watched_lru(watch: impl Fn(Event) + Send + Sync + 'static) -> Policy {
    let watch = Arc::new(watch);
    Policy::custom("watched", move |frames| Watched {
        recency: List::new(frames),
        watch: watch.clone(),
    })
}

struct Watched {
    recency: List,
    watch: Arc<dyn Fn(Event) + Send + Sync>,
}

fn number(frames: Frames<'_>, frame: FrameId) -> u64 {
    frames.page(frame).map_or(u64::MAX, |page| page.number)
}

impl Replacer for Watched {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        (self.watch)(Event::Load(load.page.number));
        self.recency.push_front(frame);
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        (self.watch)(Event::Hit(number(frames, frame)));
        self.recency.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let victim = self.recency.last_evictable(frames);
        (self.watch)(Event::Proposal(victim.map(|frame| number(frames, frame))));
        victim
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        (self.watch)(Event::Evict(number(frames, frame)));
        self.recency.remove(frame);
    }

    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId) {
        (self.watch)(Event::Remove(number(frames, frame)));
        self.recency.remove(frame);
    }
}
