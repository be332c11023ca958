//! LRU-K (O'Neil, O'Neil and Weikum, 1993).
//!
//! The policy records the times of the last K references to each page, and evicts the page whose
//! K-th most recent reference is oldest. Pages with fewer than K references are evicted first, in
//! LRU order. An access that follows the previous one within the correlated reference period does
//! not count as a new reference, and a page is not eligible for eviction during that period. The
//! history of an evicted page is retained for a while, so that the page can reach K references.
//!
//! Time is counted in requests. This code departs from the paper's pseudocode in three ways.
//! History is retained for a fixed number of evicted pages (ghosts), not for a fixed time. The
//! victim comes from a heap, not from a linear search. If no page is eligible, the least recently
//! used page is evicted.

use crate::policy::parts::{
    Ghosts, Heap, List, check, check_ghosts, check_listed, filter_bounded, section, visit_victims,
};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

/// Each miss checks this many of the pages that were found pinned. Up to this many pins therefore
/// do not change the choice of victim, and further pins add no cost.
const RECHECKS: usize = 16;
/// This bit ranks a page with K references after every page with fewer. Times never reach it.
const HAS_K_REFERENCES: u64 = 1 << 63;

/// Times start at 1. Each resident page is in exactly one of `recent`, `ranked` and `pinned`.
pub(crate) struct LruK {
    k: usize,
    correlated_period: u64,
    now: u64,
    /// The paper's LAST: for each frame, the time of the last access, correlated or not.
    last: Vec<u64>,
    /// The paper's HIST: for each frame, the times of the last K uncorrelated references, latest
    /// first. A reference that has not happened is 0.
    hist: Vec<u64>,
    ghosts: Ghosts,
    /// HIST for each ghost's slot.
    ghost_hist: Vec<u64>,
    /// Pages in order of their last access. A page moves to `ranked` only when a miss finds that
    /// its correlated reference period is over, so most hits do no work in the heap.
    recent: List,
    /// The pages that are eligible for eviction, with the next victim first.
    ranked: Heap,
    /// Eligible pages that were pinned when they reached the top of the heap.
    pinned: List,
}

impl LruK {
    pub(crate) fn new(frames: usize, k: usize, correlated_period: u64, max_ghosts: usize) -> Self {
        Self {
            k,
            correlated_period,
            now: 0,
            last: vec![0; frames],
            hist: vec![0; k * frames],
            ghosts: Ghosts::new(max_ghosts),
            ghost_hist: vec![0; k * max_ghosts],
            recent: List::new(frames),
            ranked: Heap::new(frames),
            pinned: List::new(frames),
        }
    }
}

impl Replacer for LruK {
    #[inline]
    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.now += 1;
        if !self.is_correlated(frame, self.now) {
            self.add_reference(frame, self.last[frame] - self.hist[self.row(frame).start]);
        }
        self.last[frame] = self.now;
        // A new correlated reference period begins, so the page is no longer eligible.
        self.on_remove(frames, frame);
        self.recent.push_front(frame);
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        self.now += 1;
        let row = self.row(frame);
        match self.ghosts.remove(load.page).map(|slot| self.row(slot)) {
            Some(ghost_row) => self.hist[row].copy_from_slice(&self.ghost_hist[ghost_row]),
            None => self.hist[row].fill(0),
        }
        self.add_reference(frame, 0);
        self.last[frame] = self.now;
        self.recent.push_front(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.rank_eligible(frames);
        while let Some(frame) = self.ranked.first() {
            if frames.is_evictable(frame) {
                return Some(frame);
            }
            self.ranked.remove(frame);
            self.pinned.push_front(frame);
        }
        List::last_evictable_of([&mut self.recent, &mut self.pinned], frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        if let Some(slot) = self.ghosts.insert_evicted(frames, frame) {
            let (row, ghost_row) = (self.row(frame), self.row(slot));
            self.ghost_hist[ghost_row].copy_from_slice(&self.hist[row]);
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.recent.remove(frame) || self.ranked.remove(frame) || self.pinned.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        // Pages with fewer than K references are evicted as soon as they become eligible, so most
        // of them are still in `recent`.
        let has_fewer_than_k = |frame| self.kth_reference(frame) == 0;
        let first = filter_bounded(self.ranked.iter(), has_fewer_than_k);
        let soon = filter_bounded(self.recent.iter().rev(), has_fewer_than_k);
        let others = self.ranked.iter().chain(self.recent.iter().rev());
        let later = filter_bounded(others, |frame| !has_fewer_than_k(frame));
        visit_victims(first.chain(soon).chain(later), visit);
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

impl LruK {
    /// Whether an access at `time` falls within the page's correlated reference period.
    fn is_correlated(&self, frame: FrameId, time: u64) -> bool {
        time - self.last[frame] <= self.correlated_period
    }

    /// Records an uncorrelated reference now. The earlier times are advanced by `period`, the
    /// length of the last run of correlated references, so that an interarrival time is measured
    /// from the end of one run to the start of the next.
    fn add_reference(&mut self, frame: FrameId, period: u64) {
        let row = self.row(frame);
        let mut later = self.now;
        for time in &mut self.hist[row] {
            let earlier = if *time == 0 { 0 } else { *time + period };
            *time = std::mem::replace(&mut later, earlier);
        }
    }

    /// Moves the pages that have become eligible since the last miss into the heap.
    fn rank_eligible(&mut self, frames: Frames<'_>) {
        while let Some(frame) = self.recent.back()
            && !self.is_correlated(frame, self.now + 1)
        {
            self.recent.remove(frame);
            self.ranked.push(frame, self.rank(frame));
        }
        for _ in 0..self.pinned.len().min(RECHECKS) {
            match self.pinned.pop_back() {
                Some(frame) if frames.is_evictable(frame) => {
                    self.ranked.push(frame, self.rank(frame));
                }
                Some(frame) => self.pinned.push_front(frame),
                None => break,
            }
        }
    }

    /// The page's key in the heap. The lowest key is evicted first.
    fn rank(&self, frame: FrameId) -> u64 {
        match self.kth_reference(frame) {
            0 => self.last[frame],
            time => time | HAS_K_REFERENCES,
        }
    }

    fn kth_reference(&self, frame: FrameId) -> u64 {
        self.hist[self.row(frame).end - 1]
    }

    /// The K entries of a frame in `hist`, or of a ghost's slot in `ghost_hist`.
    fn row(&self, index: usize) -> std::ops::Range<usize> {
        index * self.k..(index + 1) * self.k
    }
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl LruK {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let mut by_rank: Vec<_> = self.resident_frames().collect();
        by_rank.sort_by_key(|&frame| std::cmp::Reverse((self.rank(frame), frame)));
        let note = |frame| {
            let times = self.hist[self.row(frame)].iter().filter(|&&time| time != 0);
            let times: Vec<_> = times.map(u64::to_string).collect();
            let period =
                if self.is_correlated(frame, self.now + 1) { ", in correlated period" } else { "" };
            format!("referenced at {}{period}", times.join(" and "))
        };
        vec![
            section("pages, the next victim last", frames, by_rank, note),
            self.ghosts.describe("ghosts, newest first"),
        ]
    }

    fn victim_reason(&self, frame: FrameId) -> String {
        let k = self.k;
        match self.kth_reference(frame) {
            _ if self.recent.contains(frame) => {
                "all unpinned pages are in a correlated period, and it is the least recently used"
                    .into()
            }
            0 => format!("it is the least recently used page with fewer than {k} references"),
            time => format!("its last {k} references reach furthest back, to request {time}"),
        }
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.ranked.is_valid(|frame| self.rank(frame)), "the heap is in order")?;
        check_ghosts(frames, &self.ghosts)?;
        check_listed(frames, self.resident_frames())
    }

    fn resident_frames(&self) -> impl Iterator<Item = FrameId> {
        self.ranked.iter().chain(self.pinned.iter()).chain(self.recent.iter().rev())
    }
}
