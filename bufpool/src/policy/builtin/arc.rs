//! ARC, the adaptive replacement cache (Megiddo and Modha, 2003).
//!
//! The LRU list T1 holds the pages that have been accessed once, and the LRU list T2 holds those
//! that have been accessed again. The ghost lists B1 and B2 hold the identifiers of the pages that
//! were evicted from T1 and T2. A miss on a page in B1 raises the target size p of T1, and a miss
//! on a page in B2 lowers it. The victim comes from T1 if T1 is larger than p, and otherwise from
//! T2.
//!
//! The paper handles a miss in one routine. Here `victim` only computes what p will be, because a
//! proposed victim may never be evicted, and `on_evict` or `on_load` then updates p. The ghost
//! lists are trimmed after the load. If the chosen list has no evictable page, the victim comes
//! from the other list.

use crate::policy::parts::{Ghosts, List, check, check_ghosts, check_listed, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section, Source};

/// The lists have the paper's names.
pub(crate) struct Arc {
    capacity: usize,
    t1: List,
    t2: List,
    b1: Ghosts,
    b2: Ghosts,
    /// The target size of T1, which the paper calls p.
    target: f64,
    /// Whether the page that is about to be loaded was in B1 or B2. `on_evict` finds this out.
    is_ghost_hit: bool,
}

impl Arc {
    pub(crate) fn new(frames: usize) -> Self {
        Self {
            capacity: frames,
            t1: List::new(frames),
            t2: List::new(frames),
            b1: Ghosts::new(frames),
            b2: Ghosts::new(frames),
            target: 0.0,
            is_ghost_hit: false,
        }
    }
}

impl Replacer for Arc {
    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.t1.remove(frame);
        self.t2.push_front(frame);
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        if std::mem::take(&mut self.is_ghost_hit) || self.adapt(load) {
            self.t2.push_front(frame);
        } else {
            self.t1.push_front(frame);
        }
        if self.t1.len() + self.b1.len() > self.capacity {
            self.b1.remove_oldest();
        }
        if self.known_pages() > 2 * self.capacity {
            self.b2.remove_oldest();
        }
    }

    fn victim(&mut self, frames: Frames<'_>, load: Load) -> Option<FrameId> {
        let (target, in_b2) = self.adapted(load);
        let t1 = self.t1.len() as f64;
        if t1 > target || (in_b2 && t1 == target) {
            List::last_evictable_of([&mut self.t1, &mut self.t2], frames)
        } else {
            List::last_evictable_of([&mut self.t2, &mut self.t1], frames)
        }
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.is_ghost_hit = self.adapt(load);
        let ghosts = if self.t1.contains(frame) { &mut self.b1 } else { &mut self.b2 };
        ghosts.insert_evicted(frames, frame);
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.t1.remove(frame) || self.t2.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let due_from_t2 = (self.target as usize + 1).saturating_sub(self.t1.len());
        let t2 = || self.t2.iter().rev();
        let in_turn = t2().take(due_from_t2).chain(self.t1.iter().rev());
        visit_victims(in_turn.chain(t2().skip(due_from_t2)), visit);
    }

    // These three only explain and check. Their code is at the end of the file.

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        self.sections(frames)
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        self.victim_reason(frame)
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        self.check_invariants(frames)
    }
}

impl Arc {
    /// If the page of `load` has a ghost, updates the target, removes the ghost and returns true.
    fn adapt(&mut self, load: Load) -> bool {
        self.target = self.adapted(load).0;
        self.b1.remove_requested(load) || self.b2.remove_requested(load)
    }

    /// Returns what the target will be after `load`, and whether the page's ghost is in B2. A ghost
    /// hit shows that the list from which the page was evicted is too short. The step is larger
    /// when that list's ghost list is the shorter of the two.
    fn adapted(&self, load: Load) -> (f64, bool) {
        let (b1, b2) = (self.b1.len() as f64, self.b2.len() as f64);
        let is_in = |ghosts: &Ghosts| load.source == Source::Request && ghosts.contains(load.page);
        if is_in(&self.b1) {
            ((self.target + (b2 / b1).max(1.0)).min(self.capacity as f64), false)
        } else if is_in(&self.b2) {
            ((self.target - (b1 / b2).max(1.0)).max(0.0), true)
        } else {
            (self.target, false)
        }
    }

    fn known_pages(&self) -> usize {
        self.t1.len() + self.t2.len() + self.b1.len() + self.b2.len()
    }
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl Arc {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let t1 = format!("T1, accessed once (target {:.1}), newest first", self.target);
        vec![
            self.t1.describe(t1, frames),
            self.t2.describe("T2, accessed again, most recent first", frames),
            self.b1.describe("B1, ghosts of T1, newest first"),
            self.b2.describe("B2, ghosts of T2, newest first"),
        ]
    }

    fn victim_reason(&self, frame: FrameId) -> String {
        if self.t1.contains(frame) {
            "T1 has reached its target or T2 has no evictable page, and this is the oldest of T1"
        } else {
            "T1 is within its target or has no evictable page, and this is the oldest of T2"
        }
        .into()
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check((0.0..=self.capacity as f64).contains(&self.target), "the target is in range")?;
        check(self.t1.len() + self.b1.len() <= self.capacity, "T1 and B1 fit the pool")?;
        check(self.known_pages() <= 2 * self.capacity, "all four lists fit twice the pool")?;
        check_ghosts(frames, &self.b1)?;
        check_ghosts(frames, &self.b2)?;
        check_listed(frames, self.t1.iter().chain(self.t2.iter()))
    }
}
