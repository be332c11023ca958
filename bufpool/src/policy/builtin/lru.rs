//! Least recently used (LRU).
//!
//! The resident pages form one list. Each access moves its page to the front, and the victim is the
//! unpinned page nearest the back.

use crate::policy::parts::{List, check_listed, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

pub(crate) struct Lru {
    recency: List,
}

impl Lru {
    pub(crate) fn new(frames: usize) -> Self {
        Self { recency: List::new(frames) }
    }
}

impl Replacer for Lru {
    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.push_front(frame);
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.recency.push_front(frame);
    }

    fn on_first_use(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.recency.last_evictable(frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.recency.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        visit_victims(self.recency.iter().rev(), visit);
    }

    // ---- Explaining and checking. Nothing below affects which page is evicted. ----

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![self.recency.describe("recency, newest first", frames)]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        let among = if self.recency.back() == Some(frame) { "" } else { " that is not pinned" };
        format!("it is the least recently used page{among}")
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_listed(frames, self.recency.iter())
    }
}
