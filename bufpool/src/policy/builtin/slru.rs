//! Segmented LRU (Karedla, Love and Wherry, 1994).

use crate::policy::parts::books::{check, check_listed, percent_of, visit_victims};
use crate::policy::parts::probation_list::ProbationList;
use crate::policy::{FrameId, Frames, List, Load, PolicyKind, Replacer, Section, Setting};

pub(in crate::policy) const KIND: PolicyKind = PolicyKind::new(
    "slru",
    "Segmented LRU: a page is on probation until a hit makes it protected",
    &[Setting::integer("protected-pct", "80", 1, 99, "the protected share of the frames")],
    |settings, frames| {
        let protected = percent_of(frames, settings.integer("protected-pct"));
        ProbationList::wrap(Slru::new(frames, protected), frames)
    },
);

/// Two LRU lists. What overflows the protected one gets another turn on probation.
pub(in crate::policy) struct Slru {
    pub(in crate::policy) probationary: List,
    pub(in crate::policy) protected: List,
    protected_limit: usize,
}

impl Slru {
    pub(in crate::policy) fn new(frames: usize, protected_limit: usize) -> Self {
        Self { probationary: List::new(frames), protected: List::new(frames), protected_limit }
    }

    pub(in crate::policy) fn set_protected_limit(&mut self, limit: usize) {
        self.protected_limit = limit;
        while self.protected.len() > limit
            && let Some(frame) = self.protected.pop_back()
        {
            self.probationary.push_front(frame);
        }
    }

    /// Every frame, in the order of eviction.
    pub(in crate::policy) fn coldest_first(&self) -> impl Iterator<Item = FrameId> {
        self.probationary.iter().rev().chain(self.protected.iter().rev())
    }
}

impl Replacer for Slru {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.probationary.push_front(frame);
    }

    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.probationary.remove(frame);
        self.protected.push_front(frame);
        self.set_protected_limit(self.protected_limit);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        List::last_evictable_of([&mut self.probationary, &mut self.protected], frames)
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.probationary.remove(frame) || self.protected.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        visit_victims(self.coldest_first(), visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let protected = format!("protected (at most {}), newest first", self.protected_limit);
        vec![
            self.protected.describe(protected, frames),
            self.probationary.describe("probation, newest first", frames),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        if self.probationary.contains(frame) {
            "it is the oldest unpinned page on probation".into()
        } else {
            "no page on probation can leave, and it is the least recently used of the rest".into()
        }
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.protected.len() <= self.protected_limit, "the protected keep to their share")?;
        check_listed(frames, self.coldest_first())
    }
}
