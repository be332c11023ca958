//! InnoDB's LRU list with midpoint insertion.
//!
//! The list is divided into a young sublist at the head and an old sublist at the tail, from which
//! the victim comes. A new page is inserted at the midpoint, which is the head of the old sublist.
//! A hit moves an old page to the head of the list only if `old_time` has passed since the page's
//! first access, so the quick accesses of a scan promote nothing. A hit moves a young page to the
//! head unless the page is already near the head.
//!
//! This code departs from InnoDB in four ways:
//!
//! - The list is divided at any length, not only from 512 pages.
//! - A new page becomes the first old page, not the second.
//! - The first access to a page that was read ahead never moves the page.
//! - Until the first eviction, every hit moves its page to the head. InnoDB moves no page until
//!   then, and so does not know which pages are hot when its first scan arrives.

use std::num::NonZeroU64;
use std::time::Duration;

use crate::policy::parts::{List, check_listed, section, visit_victims};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section, Source};

/// InnoDB stores the old sublist's share in 1024ths.
const RATIO_UNIT: u64 = 1024;
/// The old sublist may be `TOLERANCE` pages off its target length, and `MIN_YOUNG` pages stay young
/// whatever the share. These are InnoDB's values. In a list shorter than InnoDB's minimum length
/// they are scaled down in proportion.
const TOLERANCE: usize = 20;
const MIN_YOUNG: usize = 25;
const INNODB_MIN_LENGTH: usize = 512;

/// One list in two parts: the back of `young` is followed by the front of `old`.
pub(crate) struct Midpoint {
    young: List,
    old: List,
    old_ratio: u64,
    old_time: Duration,
    /// For this many evictions after a page was moved to the head, a hit does not move it again.
    no_move_zone: u64,
    evictions: u64,
    /// True until the first victim is requested.
    filling: bool,
    /// For each frame, the value of `evictions` when its page was last moved to the head, or 0.
    evictions_at_promotion: Vec<u64>,
    /// For each frame, the time of the first access plus `old_time`, in nanoseconds. It is `None`
    /// until the page is accessed.
    promotable_at: Vec<Option<NonZeroU64>>,
}

impl Midpoint {
    pub(crate) fn new(frames: usize, old_percent: u64, old_time: Duration) -> Self {
        let old_ratio = old_percent * RATIO_UNIT / 100;
        Self {
            young: List::new(frames),
            old: List::new(frames),
            old_ratio,
            old_time,
            // A quarter of the young sublist.
            no_move_zone: frames as u64 * (RATIO_UNIT - old_ratio) / (4 * RATIO_UNIT),
            evictions: 0,
            filling: true,
            evictions_at_promotion: vec![0; frames],
            promotable_at: vec![None; frames],
        }
    }
}

impl Replacer for Midpoint {
    fn hits(&self) -> Hits {
        if self.old_time.is_zero() { Hits::Every } else { Hits::Timed }
    }

    #[inline]
    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.promotable_at[frame].is_none() {
            self.record_first_access(frames, frame);
        } else if self.should_promote(frames, frame) {
            self.evictions_at_promotion[frame] = self.evictions;
            self.young.push_front(frame);
            if self.old.remove(frame) {
                self.rebalance();
            }
        }
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.evictions_at_promotion[frame] = 0;
        self.promotable_at[frame] = None;
        if load.source == Source::Request {
            self.record_first_access(frames, frame);
        }
        self.old.push_front(frame);
        self.rebalance();
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.record_first_access(frames, frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.filling = false;
        List::last_evictable_of([&mut self.old, &mut self.young], frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.evictions += 1;
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.old.remove(frame) || self.young.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        visit_victims(self.young.iter().chain(self.old.iter()).rev(), visit);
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

impl Midpoint {
    fn record_first_access(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.promotable_at[frame].is_none() {
            let promotable_at = nanoseconds(frames.now().saturating_add(self.old_time));
            self.promotable_at[frame] = NonZeroU64::new(promotable_at).or(Some(NonZeroU64::MIN));
        }
    }

    /// Whether a hit now moves the page in `frame` to the head of the list.
    fn should_promote(&self, frames: Frames<'_>, frame: FrameId) -> bool {
        if self.filling {
            true
        } else if self.old.contains(frame) && !self.old_time.is_zero() {
            self.old_time_has_passed(frames, frame)
        } else {
            self.evictions - self.evictions_at_promotion[frame] >= self.no_move_zone
        }
    }

    fn old_time_has_passed(&self, frames: Frames<'_>, frame: FrameId) -> bool {
        self.promotable_at[frame].is_some_and(|time| nanoseconds(frames.now()) >= time.get())
    }

    /// Moves the midpoint until the old sublist is near its target length. This relabels pages as
    /// young or old, and does not reorder them.
    fn rebalance(&mut self) {
        let length = self.young.len() + self.old.len();
        let scaled = |pages: usize| pages * length.min(INNODB_MIN_LENGTH) / INNODB_MIN_LENGTH;
        let by_ratio = (length as u64 * self.old_ratio / RATIO_UNIT) as usize;
        let target = by_ratio.min(length - scaled(MIN_YOUNG)).max(1);
        while self.old.len() + scaled(TOLERANCE) < target
            && let Some(frame) = self.young.pop_back()
        {
            self.old.push_front(frame);
        }
        while self.old.len() > target + scaled(TOLERANCE)
            && let Some(frame) = self.old.front()
        {
            self.old.remove(frame);
            self.young.push_back(frame);
        }
    }
}

fn nanoseconds(time: Duration) -> u64 {
    u64::try_from(time.as_nanos()).unwrap_or(u64::MAX)
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl Midpoint {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let note = |frame| match self.promotable_at[frame] {
            None => "not accessed yet".to_owned(),
            Some(_) if self.should_promote(frames, frame) => "a hit would promote it".to_owned(),
            Some(_) => "too new to promote".to_owned(),
        };
        vec![
            self.young.describe("young, from the head", frames),
            section("old, from the midpoint", frames, self.old.iter(), note),
        ]
    }

    fn victim_reason(&self, frame: FrameId) -> String {
        if self.old.contains(frame) {
            "it is the last unpinned page of the old sublist".into()
        } else {
            "no old page is evictable, and it is the last unpinned young one".into()
        }
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check_listed(frames, self.young.iter().chain(self.old.iter()))
    }
}
