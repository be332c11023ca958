//! Greedy-Dual-Size-Frequency (Cherkasova, 1998), from web proxies.
//!
//! A page's priority is its access count times its miss cost, plus the *inflation* value at the
//! time of its last access. The page with the lowest priority is evicted, and its priority becomes
//! the new inflation value. Pages that are no longer accessed are thus overtaken eventually. With
//! equal costs, this is LFU with dynamic ageing.
//!
//! The original also divides by an object's size, and may decline to cache an object. Here all
//! pages have the same size, and every page is cached.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};

use super::parts::{COSTS, Costs, Ranking, check_lists, pins_aside, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "gdsf",
    "Evicts the page with the lowest access count times miss cost, with ageing",
    &[COSTS],
    |settings, frames| {
        let costs = Costs::new(settings);
        Box::new(Gdsf {
            priorities: Ranking::new(frames),
            counts: vec![0; frames],
            inflation: 0,
            costs,
        })
    },
);

struct Gdsf {
    priorities: Ranking<u64>,
    counts: Vec<u64>,
    inflation: u64,
    costs: Costs,
}

impl Replacer for Gdsf {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.counts[frame] = 0;
        self.on_hit(frames, frame);
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.counts[frame] += 1;
        let cost = frames.page(frame).map_or(1, |page| self.costs.of(page));
        self.priorities
            .set(frame, self.inflation.saturating_add(self.counts[frame].saturating_mul(cost)));
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.priorities.lowest_evictable(frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        // The priority of a page that was pinned may be below the inflation value by now.
        self.inflation = self.inflation.max(self.priorities.score(frame));
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.priorities.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.priorities.iter().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame: FrameId| {
            format!("count {}, priority {}", self.counts[frame], self.priorities.score(frame))
        };
        vec![
            section("pages, lowest first", frames, self.priorities.iter(), note),
            Section::new(format!("inflation: {}", self.inflation), []),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        let aside = pins_aside(frame, self.priorities.iter().next());
        format!("its priority, {}, is the lowest{aside}", self.priorities.score(frame))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.priorities.iter())
    }
}
