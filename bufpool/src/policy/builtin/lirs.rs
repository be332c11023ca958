//! LIRS, the low inter-reference recency set (Jiang and Zhang, 2002).
//!
//! The inter-reference recency (IRR) of a page is the number of other pages that were accessed
//! between its last two accesses. Pages with a low IRR (LIR pages, called hot here) get most of the
//! frames. Pages with a high IRR (HIR pages, called cold here) share the remaining frames in a
//! queue Q, which supplies the victims. The stack S orders pages by recency, evicted pages
//! included, and is pruned so that its bottom entry is hot. A cold page that is accessed while it
//! is in S therefore has a lower IRR than the bottom page can have, and the two exchange their
//! status.
//!
//! In the paper's basic algorithm, S can grow without limit. Here S holds a fixed number of evicted
//! pages (ghosts) and drops the oldest first. An immediately repeated access is ignored. A hot page
//! is evicted if no cold page can be.

use crate::policy::parts::{Item, LirsStack, check, cold_share, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

/// `stack` holds both the paper's stack S and its queue Q.
pub(crate) struct Lirs {
    stack: LirsStack,
    cold_share: usize,
    hot_share: usize,
    /// Until the first victim is requested, new pages are hot while the hot share is not full.
    filling: bool,
    /// The page that was accessed last. An immediate repeat says nothing about its IRR.
    last_accessed: Option<FrameId>,
}

impl Lirs {
    pub(crate) fn new(frames: usize, hir_percent: u64, max_ghosts: usize) -> Self {
        let cold_share = cold_share(frames, hir_percent);
        Self {
            stack: LirsStack::new(frames, max_ghosts),
            cold_share,
            hot_share: frames - cold_share,
            filling: true,
            last_accessed: None,
        }
    }
}

impl Replacer for Lirs {
    #[inline]
    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        if self.last_accessed.replace(frame) == Some(frame) {
            return;
        }
        if self.stack.contains(frame) { self.make_hot(frame) } else { self.stack.push_cold(frame) }
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        self.last_accessed = Some(frame);
        let ghost = self.stack.ghost(load.page).inspect(|&ghost| self.stack.drop_entry(ghost));
        if ghost.is_some() || (self.filling && self.stack.hot_count() < self.hot_share) {
            self.make_hot(frame);
        } else {
            self.stack.push_cold(frame);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.filling = false;
        // There are too few cold pages only if ring buffers or read-ahead have taken their frames.
        while self.stack.cold.len() < self.cold_share && self.demote().is_some() {}
        self.stack.oldest_evictable(frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        if self.stack.contains(frame) {
            self.stack.insert_ghost(frames, frame);
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.stack.remove(frame);
        if self.stack.hot_count() > 0 {
            self.prune();
        }
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        visit_victims(self.stack.coldest_first(), visit);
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

impl Lirs {
    /// Moves the page in `frame` to the top of the stack as a hot page, and demotes the oldest hot
    /// page if there are now too many.
    fn make_hot(&mut self, frame: FrameId) {
        self.stack.push_hot(frame);
        if self.stack.hot_count() > self.hot_share {
            self.demote();
        }
        self.prune();
    }

    /// Makes the oldest hot page cold, and returns its frame.
    fn demote(&mut self) -> Option<FrameId> {
        self.prune();
        let Item::Hot(frame) = self.stack.oldest()? else { return None };
        self.stack.drop_entry(Item::Hot(frame));
        self.prune();
        Some(frame)
    }

    /// The paper's stack pruning: drops the entries below the oldest hot page. Their next IRR will
    /// be higher than that of any hot page.
    fn prune(&mut self) {
        while let Some(item @ (Item::Cold(_) | Item::Ghost(_))) = self.stack.oldest() {
            self.stack.drop_entry(item);
        }
    }
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl Lirs {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |item| match item {
            Item::Hot(_) => "hot".to_owned(),
            Item::Cold(_) => "cold".to_owned(),
            Item::Ghost(_) => "ghost".to_owned(),
        };
        let title = format!("stack (at most {} hot), most recent first", self.hot_share);
        vec![
            self.stack.describe(title, frames, note),
            self.stack.cold.describe("cold pages, newest first", frames),
        ]
    }

    fn victim_reason(&self, frame: FrameId) -> String {
        self.stack.reason(frame, "it is the oldest unpinned cold page")
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.stack.hot_count() <= self.hot_share, "the hot pages are within their share")?;
        self.stack.validate(frames)
    }
}
