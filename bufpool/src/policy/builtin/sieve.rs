//! SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024).
//!
//! The pages form one FIFO queue, and a hit sets a page's visited bit. The hand moves from the
//! oldest page toward the newest, clearing bits, and evicts the first page whose bit is already
//! clear. Unlike in CLOCK, a page that survives keeps its place in the queue, so new pages are
//! examined sooner than old ones.
//!
//! The paper has no pins. Here the hand skips a pinned page and leaves its bit as it is.

use crate::policy::parts::{List, check, check_listed, filter_bounded, section, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section};

/// A frame's mark is its visited bit.
pub(crate) struct Sieve {
    queue: List,
    /// `None` stands for the oldest page.
    hand: Option<FrameId>,
}

impl Sieve {
    pub(crate) fn new(frames: usize) -> Self {
        Self { queue: List::new(frames), hand: None }
    }

    fn under_hand(&self) -> Option<FrameId> {
        self.hand.or_else(|| self.queue.back())
    }
}

impl Replacer for Sieve {
    fn hits(&self) -> Hits {
        Hits::Counted { max: 1, ring_max: 0 }
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.queue.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        // The first pass clears every bit. The second ignores bits that other threads set again.
        let length = self.queue.len();
        for step in 0..2 * length {
            let frame = self.under_hand()?;
            if frames.is_evictable(frame) {
                if frames.mark(frame) == 0 || step >= length {
                    self.hand = Some(frame);
                    return Some(frame);
                }
                frames.set_mark(frame, 0);
            }
            self.hand = self.queue.prev(frame);
        }
        None
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        if self.hand == Some(frame) {
            self.hand = self.queue.prev(frame);
        }
        self.queue.remove(frame);
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let onward = std::iter::successors(self.under_hand(), |&frame| self.queue.prev(frame));
        let pass = onward.chain(self.queue.iter().rev()).take(self.queue.len());
        visit_victims(filter_bounded(pass, |frame| frames.mark(frame) == 0), visit);
    }

    // ---- Explaining and checking. Nothing below affects which page is evicted. ----

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame| {
            let hand = if self.under_hand() == Some(frame) { ", hand" } else { "" };
            format!("bit {}{hand}", frames.mark(frame))
        };
        vec![section("queue, newest first", frames, self.queue.iter(), note)]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        "it is the first unpinned page with bit 0 that the hand found, going from old to new".into()
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.hand.is_none_or(|frame| self.queue.contains(frame)), "the hand is on a page")?;
        check_listed(frames, self.queue.iter())
    }
}
