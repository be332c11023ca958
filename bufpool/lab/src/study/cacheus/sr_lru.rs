//! The scan-resistant LRU of Cacheus.

use bufpool::policy::{FrameId, Frames, List, Section};

use crate::study::parts::{check, section};

/// New pages start on the probation list (the paper's SR), and a hit moves them to the reused list
/// (R). Victims come from the probation list, whose share of the frames adapts as in ARC.
pub(super) struct SrLru {
    reused: List,
    probation: List,
    frames: usize,
    reused_target: usize,
    /// The pages on probation that were demoted from `reused`.
    demoted: List,
    /// The slots of this expert's history whose pages were evicted without ever being reused.
    evicted_new: List,
}

impl SrLru {
    pub(super) fn new(frames: usize) -> Self {
        Self {
            reused: List::new(frames),
            probation: List::new(frames),
            frames,
            // The authors start with 1% of the frames on probation, as in LIRS.
            reused_target: frames - (frames / 100).max(1),
            demoted: List::new(frames),
            evicted_new: List::new(frames / 2),
        }
    }

    pub(super) fn admit(&mut self, frame: FrameId) {
        // While the pool fills there is nothing to protect.
        let is_filling = self.probation.is_empty() && self.reused.len() < self.reused_target;
        if is_filling { &mut self.reused } else { &mut self.probation }.push_front(frame);
    }

    pub(super) fn hit(&mut self, frame: FrameId) {
        if self.demoted.contains(frame) {
            // The page was demoted too soon, so the reused list should be longer.
            let step = (self.evicted_new.len() / self.demoted.len()).max(1);
            self.reused_target = (self.reused_target + step).min(self.frames - 1);
        }
        self.promote(frame);
    }

    /// Readmits a page that was found in a history. `slot` is set if that was this expert's
    /// history.
    pub(super) fn readmit(&mut self, frame: FrameId, slot: Option<usize>) {
        if slot.is_some_and(|slot| self.evicted_new.remove(slot)) {
            // The page was evicted too soon, so the probation list should be longer.
            let step = (self.demoted.len() / self.evicted_new.len().max(1)).max(1);
            self.reused_target = self.reused_target.saturating_sub(step).max(1);
        }
        self.promote(frame);
    }

    /// Records that the page in `frame` is being evicted into `slot` of this expert's history.
    pub(super) fn remember(&mut self, frame: FrameId, slot: usize) {
        if self.probation.contains(frame) && !self.demoted.contains(frame) {
            self.evicted_new.push_front(slot);
        } else {
            self.evicted_new.remove(slot);
        }
    }

    pub(super) fn victim(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        List::last_evictable_of([&mut self.probation, &mut self.reused], frames)
    }

    pub(super) fn remove(&mut self, frame: FrameId) {
        for list in [&mut self.reused, &mut self.probation, &mut self.demoted] {
            list.remove(frame);
        }
    }

    fn promote(&mut self, frame: FrameId) {
        self.remove(frame);
        self.reused.push_front(frame);
        while self.reused.len() > self.reused_target
            && let Some(oldest) = self.reused.pop_back()
        {
            self.probation.push_front(oldest);
            self.demoted.push_front(oldest);
        }
    }

    pub(super) fn oldest_first(&self) -> impl Iterator<Item = FrameId> {
        self.probation.iter().rev().chain(self.reused.iter().rev())
    }

    pub(super) fn describe(&self, frames: Frames<'_>) -> [Section; 2] {
        let note = |frame| if self.demoted.contains(frame) { "demoted" } else { "" };
        [
            self.reused.describe(format!("LRU, reused, up to {}", self.reused_target), frames),
            section("LRU, on probation, newest first", frames, self.probation.iter(), note),
        ]
    }

    pub(super) fn validate(&self) -> Result<(), String> {
        check(
            self.reused.len() <= self.reused_target,
            "the reused pages must not exceed their target",
        )?;
        check(
            self.demoted.iter().all(|frame| self.probation.contains(frame)),
            "a demoted page must be on probation",
        )
    }
}
