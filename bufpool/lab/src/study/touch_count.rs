//! Oracle Database's touch counts.
//!
//! A page enters in the middle of the list, at the head of the cold part. A hit does not move a
//! page. It raises the page's count, at most once per `touch-time`. A page that reaches the cold
//! end with a count of 2 is not evicted: it moves to the head of the hot part, and its count
//! restarts from 0. A page that is pushed out of the hot part gets a count of 1, so one more touch
//! saves it.
//!
//! Oracle does not publish the algorithm, so this follows third-party descriptions. It has one list
//! rather than many, no list of frames that are ready for reuse, and no special treatment of full
//! scans. In a replay the default `touch-time` lasts 300,000 requests, so lower it for a short
//! trace.

use std::time::Duration;

use bufpool::policy::{FrameId, Frames, Hits, List, Load, PolicyKind, Replacer, Section, Setting};

use super::parts::{check, check_lists, pins_aside, section};

// The defaults are the values that Oracle is reported to use.
pub(super) const KIND: PolicyKind = PolicyKind::new(
    "touch-count",
    "Oracle's midpoint insertion, which counts at most one touch per interval",
    &[
        Setting::integer("hot-pct", "50", 0, 95, "the hot part's share of the frames"),
        Setting::time("touch-time", "3s", "the interval within which several touches count as one"),
    ],
    |settings, frames| {
        Box::new(TouchCount {
            hot: List::new(frames),
            cold: List::new(frames),
            hot_limit: (frames as u64 * settings.integer("hot-pct") / 100) as usize,
            touch_time: settings.time("touch-time"),
            counts: vec![0; frames],
            touched_at: vec![Duration::ZERO; frames],
        })
    },
);

/// The count that makes a page hot.
const HOT: u32 = 2;

struct TouchCount {
    hot: List,
    cold: List,
    hot_limit: usize,
    touch_time: Duration,
    counts: Vec<u32>,
    /// The time of each frame's last touch that counted.
    touched_at: Vec<Duration>,
}

impl TouchCount {
    fn promote(&mut self, frame: FrameId) {
        self.cold.remove(frame);
        self.hot.push_front(frame);
        self.counts[frame] = 0;
        if self.hot.len() > self.hot_limit
            && let Some(cooled) = self.hot.pop_back()
        {
            self.cold.push_front(cooled);
            self.counts[cooled] = HOT - 1;
        }
    }
}

impl Replacer for TouchCount {
    fn hits(&self) -> Hits {
        Hits::Timed
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.cold.push_front(frame);
        self.on_first_use(frames, frame);
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        let now = frames.now();
        if now.saturating_sub(self.touched_at[frame]) >= self.touch_time {
            self.counts[frame] = self.counts[frame].saturating_add(1);
            self.touched_at[frame] = now;
        }
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.counts[frame] = 1;
        self.touched_at[frame] = frames.now();
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        // This terminates, because each promotion leaves one page fewer with a count of `HOT` or
        // more.
        loop {
            let frame = List::last_evictable_of([&mut self.cold, &mut self.hot], frames)?;
            if self.counts[frame] < HOT || self.hot.contains(frame) {
                return Some(frame);
            }
            self.promote(frame);
        }
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.hot.remove(frame);
        self.cold.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let cold = self.cold.iter().rev().filter(|&frame| self.counts[frame] < HOT);
        cold.chain(self.hot.iter().rev()).all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let count = |frame: FrameId| format!("count {}", self.counts[frame]);
        vec![
            section("hot, newest first", frames, self.hot.iter(), count),
            section("cold, newest first", frames, self.cold.iter(), count),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        if self.hot.contains(frame) {
            return "no cold page can be evicted, and it is the oldest hot one".to_owned();
        }
        format!(
            "it reached the cold end with a count below {HOT}{}",
            pins_aside(frame, self.cold.back())
        )
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.hot.len() <= self.hot_limit, "the hot part must not exceed its share")?;
        check_lists(frames, self.hot.iter().chain(self.cold.iter()))
    }
}
