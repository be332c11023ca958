//! Segmented LRU (Karedla, Love and Wherry, 1994).
//!
//! The pages are divided between two LRU lists. A new page enters the probationary segment, and a
//! hit moves it to the protected segment. When the protected segment exceeds its limit, its least
//! recently used page returns to the head of the probationary segment. The victim is the last page
//! of the probationary segment.
//!
//! The paper has no pins. Here a protected page is evicted if no probationary page can be.

use crate::policy::parts::{List, SegmentedLru, check, check_listed, percent_of, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

pub(crate) struct Slru {
    segments: SegmentedLru,
}

impl Slru {
    pub(crate) fn new(frames: usize, protected_percent: u64) -> Self {
        Self { segments: SegmentedLru::new(frames, percent_of(frames, protected_percent)) }
    }
}

impl Replacer for Slru {
    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.segments.promote(frame);
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.segments.probationary.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let SegmentedLru { probationary, protected, .. } = &mut self.segments;
        List::last_evictable_of([probationary, protected], frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.segments.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        visit_victims(self.segments.coldest_first(), visit);
    }

    // ---- Explaining and checking. Nothing below affects which page is evicted. ----

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        self.segments.describe(frames)
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        if self.segments.probationary.contains(frame) {
            "it is the oldest unpinned page of the probationary segment".into()
        } else {
            "no probationary page is evictable, and it is the oldest unpinned protected page".into()
        }
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        let fits = self.segments.protected.len() <= self.segments.protected_limit();
        check(fits, "the protected segment is within its limit")?;
        check_listed(frames, self.segments.coldest_first())
    }
}
