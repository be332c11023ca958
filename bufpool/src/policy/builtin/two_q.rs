//! 2Q, in its full version (Johnson and Shasha, 1994).
//!
//! A new page enters the FIFO queue A1in. Hits there are treated as correlated references and are
//! ignored. When a page is evicted from A1in, its identifier is kept as a ghost in A1out. A page
//! that is requested while it is in A1out enters Am, which is an LRU list. The victim comes from
//! A1in if that queue is over its share of the frames, and otherwise from Am.
//!
//! The paper has no pins. Here the victim comes from the other list if the chosen list has no
//! evictable page.

use crate::policy::parts::{Ghosts, List, check_ghosts, check_listed, percent_of, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

/// The lists have the paper's names.
pub(crate) struct TwoQ {
    /// Pages that were loaded without a ghost, newest first.
    a1in: List,
    /// The paper's Kin.
    a1in_share: usize,
    a1out: Ghosts,
    am: List,
    /// Whether the page that is about to be loaded was in A1out. `on_evict` finds this out.
    is_ghost_hit: bool,
}

impl TwoQ {
    pub(crate) fn new(frames: usize, a1in_percent: u64, max_ghosts: usize) -> Self {
        Self {
            a1in: List::new(frames),
            a1in_share: percent_of(frames, a1in_percent),
            a1out: Ghosts::new(max_ghosts),
            am: List::new(frames),
            is_ghost_hit: false,
        }
    }

    fn a1in_overflows(&self) -> bool {
        self.a1in.len() > self.a1in_share
    }
}

impl Replacer for TwoQ {
    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        if self.am.contains(frame) {
            self.am.push_front(frame);
        }
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        if std::mem::take(&mut self.is_ghost_hit) || self.a1out.remove_requested(load) {
            self.am.push_front(frame);
        } else {
            self.a1in.push_front(frame);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        if self.a1in_overflows() {
            List::last_evictable_of([&mut self.a1in, &mut self.am], frames)
        } else {
            List::last_evictable_of([&mut self.am, &mut self.a1in], frames)
        }
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.is_ghost_hit = self.a1out.remove_requested(load);
        if self.a1in.contains(frame) {
            self.a1out.insert_evicted(frames, frame);
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.a1in.remove(frame) || self.am.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let (a1in, am) = (self.a1in.iter().rev(), || self.am.iter().rev());
        let due_from_am = (self.a1in_share + 1).saturating_sub(self.a1in.len());
        visit_victims(am().take(due_from_am).chain(a1in).chain(am().skip(due_from_am)), visit);
    }

    // ---- Explaining and checking. Nothing below affects which page is evicted. ----

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let a1in = format!("A1in, new pages (share {}), newest first", self.a1in_share);
        vec![
            self.a1in.describe(a1in, frames),
            self.am.describe("Am, requested again, most recent first", frames),
            self.a1out.describe("A1out, ghosts of A1in, newest first"),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        match (self.a1in.contains(frame), self.a1in_overflows()) {
            (true, true) => "A1in is over its share, and this is its oldest unpinned page",
            (true, false) => "no page of Am is evictable, and this is A1in's oldest unpinned page",
            (false, true) => "all of A1in is pinned, and this is the least recently used of Am",
            (false, false) => "A1in is within its share, and this is the least recently used of Am",
        }
        .into()
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_ghosts(frames, &self.a1out)?;
        check_listed(frames, self.a1in.iter().chain(self.am.iter()))
    }
}
