//! The library's policies, and some that tell a test what they are asked.

use std::sync::Arc;

use bufpool::Policy;
use bufpool::policy::{FrameId, Frames, List, Load, Replacer};
use parking_lot::Mutex;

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

/// LRU that calls `watch` at each event, while it holds its partition's lock.
pub(crate) fn watched_lru(watch: impl Fn(Event) + Send + Sync + 'static) -> Policy {
    let watch = Arc::new(watch);
    Policy::custom("watched", move |frames| Watched {
        recency: List::new(frames),
        watch: watch.clone(),
    })
}

pub(crate) struct Watched {
    recency: List,
    watch: Arc<dyn Fn(Event) + Send + Sync>,
}

impl Watched {
    pub(crate) fn new(frames: usize) -> Self {
        Self { recency: List::new(frames), watch: Arc::new(|_| {}) }
    }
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

/// The first size of one instance of a policy, and the pages that it was told to load.
type Instance = (usize, Vec<u64>);

#[derive(Clone, Default)]
pub(crate) struct Instances(Arc<Mutex<Vec<Instance>>>);

impl Instances {
    pub(crate) fn sizes(&self) -> Vec<usize> {
        self.0.lock().iter().map(|(size, _)| *size).collect()
    }

    pub(crate) fn last(&self) -> Instance {
        self.0.lock().last().unwrap().clone()
    }
}

/// LRU that panics if the pool breaks its side of the `Replacer` contract.
pub(crate) fn checked_lru(is_resizable: bool) -> (Policy, Instances) {
    let instances = Instances::default();
    let shared = instances.clone();
    let policy = Policy::custom("checked", move |size| {
        let mut all = shared.0.lock();
        all.push((size, Vec::new()));
        let (index, instances) = (all.len() - 1, shared.clone());
        Checked { recency: List::new(size), size, is_resizable, index, instances }
    });
    (policy, instances)
}

struct Checked {
    recency: List,
    size: usize,
    is_resizable: bool,
    index: usize,
    instances: Instances,
}

impl Replacer for Checked {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        assert_eq!((frames.count(), frames.page(frame)), (self.size, Some(load.page)));
        assert!(!self.recency.contains(frame) && frames.mark(frame) == 0);
        self.instances.0.lock()[self.index].1.push(load.page.number);
        self.recency.push_front(frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        assert!(self.recency.contains(frame));
        self.recency.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        assert_eq!((frames.count(), self.recency.len()), (self.size, self.size));
        self.recency.last_evictable(frames)
    }

    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId) {
        assert!(frames.page(frame).is_some() && self.recency.remove(frame));
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        assert_eq!(frames.count(), self.size);
        _ = self.recency.iter().rev().all(visit);
    }

    fn resize(&mut self, frames: Frames<'_>) -> bool {
        if self.is_resizable {
            self.size = frames.count();
            let old = std::mem::replace(&mut self.recency, List::new(self.size));
            old.iter().for_each(|frame| self.recency.push_back(frame));
        }
        self.is_resizable
    }
}
