//! W-TinyLFU (Einziger, Friedman and Manes, 2017), with its window sized by hill climbing
//! (Einziger, Eytan, Friedman and Manes, 2018).
//!
//! A new page enters a small LRU window. The other frames form the main cache, which is a segmented
//! LRU. A sketch estimates how often each page has been accessed recently. On a miss, the TinyLFU
//! admission filter compares the page that is leaving the window with the main cache's victim, and
//! evicts the one with the lower frequency. On a tie it evicts the page from the window. Hill
//! climbing keeps changing the size of the window in the direction that improves the hit ratio.
//!
//! The papers have no pins. Here both sides of the comparison are evictable pages. While the window
//! is below its share, no page leaves it, so the newest probationary page is the candidate instead.

use crate::policy::parts::{
    FrequencySketch, List, SegmentedLru, check, check_listed, percent_of, visit_victims,
};
use crate::policy::replacer::{FrameId, Frames, Load, Replacer, Section};

/// The protected segment's share of the main cache. All five constants are from the papers.
const PROTECTED_PERCENT: u64 = 80;
/// The hit ratio is measured over this many requests for each frame.
const SAMPLE_PER_FRAME: usize = 10;
/// The first change of the window's size, as a share of the frames.
const FIRST_STEP: f64 = 0.0625;
/// Each later step is this much of the previous one.
const STEP_DECAY: f64 = 0.98;
/// A change in hit ratio of this size indicates a new workload, so the steps start again.
const RESTART_CHANGE: f64 = 0.05;

pub(crate) struct WTinyLfu {
    capacity: usize,
    window: List,
    window_share: usize,
    main: SegmentedLru,
    sketch: FrequencySketch,
    climber: Option<HillClimber>,
    /// True until the first victim is requested. Until then the hit ratio says nothing about the
    /// size of the window.
    filling: bool,
    /// The frame with which the last victim was compared. It is kept only to explain the choice.
    compared_with: Option<FrameId>,
}

impl WTinyLfu {
    pub(crate) fn new(frames: usize, window_percent: u64, climb: bool, doorkeeper: bool) -> Self {
        let mut policy = Self {
            capacity: frames,
            window: List::new(frames),
            window_share: 0,
            main: SegmentedLru::new(frames, 0),
            sketch: FrequencySketch::new(frames, doorkeeper),
            climber: climb.then(HillClimber::default),
            filling: true,
            compared_with: None,
        };
        policy.resize_window(percent_of(frames, window_percent));
        policy
    }
}

impl Replacer for WTinyLfu {
    #[inline]
    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.window.contains(frame) {
            self.window.push_front(frame);
        } else {
            self.main.promote(frame);
        }
        self.count_access(frames, frame, true);
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.window.push_front(frame);
        self.spill_window();
        self.count_access(frames, frame, false);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.filling = false;
        self.compared_with = None;
        let lists = [&mut self.main.probationary, &mut self.main.protected, &mut self.window];
        let main_victim = List::last_evictable_of(lists, frames)?;
        let Some(candidate) = self.candidate(frames).filter(|&frame| frame != main_victim) else {
            return Some(main_victim);
        };
        let is_admitted = self.frequency(frames, candidate) > self.frequency(frames, main_victim);
        self.compared_with = Some(if is_admitted { candidate } else { main_victim });
        Some(if is_admitted { main_victim } else { candidate })
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        if !self.window.remove(frame) {
            self.main.remove(frame);
        }
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        // Either page of a comparison may be evicted, so the two lists alternate.
        let (mut window, mut main) = (self.window.iter().rev(), self.main.coldest_first());
        let pairs = std::iter::repeat_with(|| [window.next(), main.next()]);
        visit_victims(pairs.take_while(|pair| *pair != [None; 2]).flatten().flatten(), visit);
    }

    // These three only explain and check. Their code is at the end of the file.

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        self.sections(frames)
    }

    fn reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        self.victim_reason(frames, frame)
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        self.check_invariants(frames)
    }
}

impl WTinyLfu {
    /// Moves the pages that no longer fit in the window to the probationary segment.
    fn spill_window(&mut self) {
        while self.window.len() > self.window_share
            && let Some(frame) = self.window.pop_back()
        {
            self.main.probationary.push_front(frame);
        }
    }

    /// Adds an access to the sketch and to the hill climber's sample.
    #[inline]
    fn count_access(&mut self, frames: Frames<'_>, frame: FrameId, hit: bool) {
        if let Some(page) = frames.page(frame) {
            self.sketch.add(page);
        }
        if !self.filling
            && let Some(climber) = &mut self.climber
            && let Some(step) = climber.count(hit, self.capacity)
        {
            self.resize_window(self.window_share.saturating_add_signed(step));
        }
    }

    fn resize_window(&mut self, share_of_frames: usize) {
        self.window_share = share_of_frames.min(self.capacity - 1).max(1);
        self.main
            .set_protected_limit(percent_of(self.capacity - self.window_share, PROTECTED_PERCENT));
        self.spill_window();
    }

    /// The candidate for admission to the main cache: the next page to leave the window or, if the
    /// window is below its share, the newest probationary page.
    fn candidate(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        if self.window.len() >= self.window_share {
            self.window.probe(frames)
        } else {
            self.main.probationary.front().filter(|&frame| frames.is_evictable(frame))
        }
    }

    fn frequency(&self, frames: Frames<'_>, frame: FrameId) -> u64 {
        frames.page(frame).map_or(0, |page| self.sketch.estimate(page))
    }
}

/// Keeps changing the window's size in the same direction for as long as the hit ratio improves.
#[derive(Default)]
struct HillClimber {
    requests: usize,
    hits: usize,
    last_ratio: f64,
    /// The last change of the window's size, as a share of the frames.
    step: f64,
}

impl HillClimber {
    /// Counts a request. At the end of a sample, returns the number of frames by which the window
    /// should grow, which may be negative.
    fn count(&mut self, hit: bool, frames: usize) -> Option<isize> {
        self.requests += 1;
        self.hits += usize::from(hit);
        if self.requests < SAMPLE_PER_FRAME * frames {
            return None;
        }
        let ratio = self.hits as f64 / self.requests as f64;
        let change = ratio - self.last_ratio;
        let directed_step = if change < 0.0 { -self.step } else { self.step };
        let restarts = change.abs() >= RESTART_CHANGE || self.step == 0.0;
        let step =
            if restarts { FIRST_STEP.copysign(directed_step) } else { directed_step * STEP_DECAY };
        *self = Self { requests: 0, hits: 0, last_ratio: ratio, step };
        Some((step * frames as f64).round() as isize)
    }
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl WTinyLfu {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let title = format!("window (share {}), most recent first", self.window_share);
        let mut sections = vec![self.window.describe(title, frames)];
        sections.extend(self.main.describe(frames));
        for entry in sections.iter_mut().flat_map(|section| &mut section.entries) {
            entry.note = format!("frequency {}", self.sketch.estimate(entry.page));
        }
        sections
    }

    fn victim_reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let Some(survivor) = self.compared_with else {
            return "it is the oldest evictable page, and no other page competes with it".into();
        };
        let (own, other) = (self.frequency(frames, frame), self.frequency(frames, survivor));
        if self.window.contains(frame) {
            format!("it is leaving the window, and its frequency of {own} does not beat {other}")
        } else {
            format!("it is at an end of the main cache, and its frequency of {own} lost to {other}")
        }
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check((1..=self.capacity).contains(&self.window_share), "the window's share is in range")?;
        check(self.window.len() <= self.window_share, "the window is within its share")?;
        check_listed(frames, self.window.iter().chain(self.main.coldest_first()))
    }
}
