//! CLOCK-Pro (Jiang, Chen and Zhang, 2005), which approximates LIRS with reference bits alone.
//!
//! Each page is hot or cold, and a hit only sets the page's reference bit. A new page is cold and
//! starts a test period, which continues after the page is evicted. A cold page that is accessed in
//! its test period becomes hot. Three hands move round one circular list:
//!
//! - The cold hand finds the victim, which is the first cold page whose bit is clear.
//! - The hot hand demotes the first hot page whose bit is clear. It also ends the test period of
//!   each cold page that it passes.
//! - The test hand ends the test periods of non-resident pages (ghosts) when there are too many.
//!
//! The target number of cold pages adapts. It grows when a page is accessed in its test period, and
//! shrinks when a test period ends without an access.
//!
//! This code stores the list differently from the paper. The circle is cut open at the hot hand,
//! which is therefore the old end of a [`LirsStack`]. The cold hand is the end of the stack's list
//! of cold pages, and the test hand is its oldest ghost, so neither hand walks over pages that do
//! not concern it. A cold page is in its test period for as long as it has an entry in the stack.
//! In addition, the pages that first fill the pool start hot, and hits on a new page before the
//! next miss do not count.

use std::ops::RangeInclusive;

use crate::policy::parts::{
    Item, LirsStack, check, cold_share, filter_bounded, percent_of, section, visit_victims,
};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section};

/// The range of the cold target, in percent of the frames. It starts at the minimum, as in LIRS.
const MIN_COLD_PERCENT: u64 = 1;
const MAX_COLD_PERCENT: u64 = 99;

/// A frame's mark is its reference bit.
pub(crate) struct ClockPro {
    stack: LirsStack,
    capacity: usize,
    /// The target number of resident cold pages, which the paper calls m_c.
    cold_target: usize,
    cold_range: RangeInclusive<usize>,
    /// Until the first victim is requested, new pages are hot while the cold target allows it.
    filling: bool,
    /// The page that the last miss loaded.
    last_loaded: Option<FrameId>,
}

impl ClockPro {
    pub(crate) fn new(frames: usize, max_ghosts: usize) -> Self {
        let min_cold = cold_share(frames, MIN_COLD_PERCENT);
        Self {
            stack: LirsStack::new(frames, max_ghosts),
            capacity: frames,
            cold_target: min_cold,
            cold_range: min_cold..=percent_of(frames, MAX_COLD_PERCENT).max(min_cold),
            filling: true,
            last_loaded: None,
        }
    }
}

impl Replacer for ClockPro {
    fn hits(&self) -> Hits {
        Hits::Counted { max: 1, ring_max: 0 }
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.ignore_correlated_hits(frames);
        self.last_loaded = Some(frame);
        let is_hot = match self.stack.ghost(load.page) {
            Some(ghost) => {
                let promoted = self.try_promote(frames, ghost);
                self.stack.drop_entry(ghost);
                promoted
            }
            None => self.filling && self.hot_is_below_target(),
        };
        if is_hot { self.stack.push_hot(frame) } else { self.stack.push_cold(frame) }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.filling = false;
        self.ignore_correlated_hits(frames);
        self.run_cold_hand(frames).or_else(|| self.stack.oldest_evictable(frames))
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        if self.stack.contains(frame) {
            // The test hand: a full table drops its oldest ghost, which ends a test period.
            if !self.stack.has_free_ghost_slot() {
                self.adjust_cold_target(-1);
            }
            self.stack.insert_ghost(frames, frame);
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.last_loaded.take_if(|last_loaded| *last_loaded == frame);
        self.stack.remove(frame);
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let is_unreferenced = |frame| frames.mark(frame) == 0;
        visit_victims(filter_bounded(self.stack.coldest_first(), is_unreferenced), visit);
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

impl ClockPro {
    /// Moves the cold hand to the first evictable cold page whose bit is clear. A page whose bit is
    /// set is promoted if it is in its test period, and otherwise starts a new test period.
    fn run_cold_hand(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        // Each step clears a bit, so this many steps suffice unless other threads set bits again.
        for _ in 0..self.capacity {
            // Cold pages are this few only if ring buffers or read-ahead have taken their frames.
            while self.stack.cold.len() < *self.cold_range.start()
                && self.run_hot_hand(frames, None)
            {}
            let frame = self.stack.cold.probe(frames)?;
            if !take_reference_bit(frames, frame) {
                return Some(frame);
            }
            if self.stack.contains(frame) && self.try_promote(frames, Item::Cold(frame)) {
                self.stack.push_hot(frame);
            } else {
                self.stack.push_cold(frame);
            }
        }
        None
    }

    /// Handles a page that was accessed in its test period. Demotes hot pages until one more fits,
    /// and returns whether the page may become hot.
    fn try_promote(&mut self, frames: Frames<'_>, item: Item) -> bool {
        self.adjust_cold_target(1);
        while !self.hot_is_below_target() {
            if !self.run_hot_hand(frames, Some(item)) {
                return false;
            }
        }
        true
    }

    /// Moves the hot hand until it has demoted one page, and returns whether it has. The hand stops
    /// if it reaches `candidate`, the page that is to be promoted, because every hot page has then
    /// been accessed more recently than the candidate.
    fn run_hot_hand(&mut self, frames: Frames<'_>, candidate: Option<Item>) -> bool {
        // One revolution clears every bit. After it, bits that other threads set again are ignored.
        for skipped in 0..=self.stack.hot_count() {
            self.end_test_periods(candidate);
            let Some(Item::Hot(frame)) = self.stack.oldest() else { break };
            if take_reference_bit(frames, frame) && skipped < self.stack.hot_count() {
                self.stack.push_hot(frame);
            } else {
                self.stack.drop_entry(Item::Hot(frame));
                self.end_test_periods(candidate);
                return true;
            }
        }
        false
    }

    /// Moves the hot hand to the next hot page or to `stop_at`, and ends the test periods on its
    /// way.
    fn end_test_periods(&mut self, stop_at: Option<Item>) {
        while let Some(item @ (Item::Cold(_) | Item::Ghost(_))) = self.stack.oldest()
            && Some(item) != stop_at
        {
            self.stack.drop_entry(item);
            self.adjust_cold_target(-1);
        }
    }

    fn adjust_cold_target(&mut self, step: isize) {
        let target = self.cold_target.saturating_add_signed(step);
        self.cold_target = target.clamp(*self.cold_range.start(), *self.cold_range.end());
    }

    fn hot_is_below_target(&self) -> bool {
        self.stack.hot_count() + self.cold_target < self.capacity
    }

    /// Discards the hits on the last loaded page, which are correlated with its first access.
    fn ignore_correlated_hits(&mut self, frames: Frames<'_>) {
        if let Some(frame) = self.last_loaded.take() {
            take_reference_bit(frames, frame);
        }
    }
}

/// Clears the reference bit of `frame`, and returns whether it was set.
fn take_reference_bit(frames: Frames<'_>, frame: FrameId) -> bool {
    let was_set = frames.mark(frame) != 0;
    if was_set {
        frames.set_mark(frame, 0);
    }
    was_set
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl ClockPro {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let bit = |frame| if self.last_loaded == Some(frame) { 0 } else { frames.mark(frame) };
        let note = |item| match item {
            Item::Hot(frame) => format!("hot, bit {}", bit(frame)),
            Item::Cold(frame) => format!("cold, bit {}", bit(frame)),
            Item::Ghost(_) => "ghost".to_owned(),
        };
        let cold_note = |frame| {
            let test = if self.stack.contains(frame) { "in test period, " } else { "" };
            format!("{test}bit {}", bit(frame))
        };
        let clock = "hot or in a test period, the hot hand last".to_owned();
        let cold = format!("cold pages (target {}), the cold hand last", self.cold_target);
        vec![
            self.stack.describe(clock, frames, note),
            section(cold, frames, self.stack.cold.iter(), cold_note),
        ]
    }

    fn victim_reason(&self, frame: FrameId) -> String {
        self.stack
            .reason(frame, "it is the first unpinned page with bit 0 that the cold hand found")
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.cold_range.contains(&self.cold_target), "the cold target is in range")?;
        let hot_limit = self.capacity - self.cold_range.start();
        check(self.stack.hot_count() <= hot_limit, "the hot pages leave frames for cold ones")?;
        self.stack.validate(frames)
    }
}
