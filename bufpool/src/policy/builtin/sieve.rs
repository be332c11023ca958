//! SIEVE (Zhang, Yang, Yue, Vigfusson and Rashmi, 2024).

use crate::policy::parts::{List, check, check_listed, filter_bounded, section, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section};

/// A hit sets a page's bit. The hand moves from oldest to newest, clearing bits, and stops at the
/// first page without one.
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
        // One lap clears every bit. In the second, bits that other threads set again are ignored.
        let lap = self.queue.len();
        for step in 0..2 * lap {
            let frame = self.under_hand()?;
            if frames.is_evictable(frame) {
                if frames.mark(frame) == 0 || step >= lap {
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
        let lap = onward.chain(self.queue.iter().rev()).take(self.queue.len());
        visit_victims(filter_bounded(lap, |frame| frames.mark(frame) == 0), visit);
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
