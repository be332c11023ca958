//! Least frequently used, exactly as in the textbooks.
//!
//! A page's count is forgotten on eviction and never falls while the page is resident, so a page
//! that was once popular can stay long after its last access. Among pages with the same count, the
//! one that reached it first is evicted.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};

use super::parts::{Ranking, check_lists, pins_aside, section};

pub(super) const KIND: PolicyKind =
    PolicyKind::new("lfu", "Evicts the page with the fewest accesses", &[], |_, frames| {
        Box::new(Lfu { counts: Ranking::new(frames) })
    });

struct Lfu {
    counts: Ranking<u64>,
}

impl Replacer for Lfu {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.counts.set(frame, 1);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.counts.set(frame, self.counts.score(frame) + 1);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.counts.lowest_evictable(frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.counts.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.counts.iter().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let count = |frame| format!("count {}", self.counts.score(frame));
        vec![section("pages, lowest count first", frames, self.counts.iter(), count)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        let (count, aside) =
            (self.counts.score(frame), pins_aside(frame, self.counts.iter().next()));
        format!("it has the lowest count, {count}, and has had it longest{aside}")
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.counts.iter())
    }
}
