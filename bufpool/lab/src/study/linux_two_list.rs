//! The Linux page cache's active and inactive lists, with refault detection.
//!
//! A page starts on the inactive list, and its second access makes it active. Victims come from the
//! inactive list, which is refilled from the active list. An evicted page leaves a shadow entry. If
//! the page refaults so soon that the active list's frames would have been enough to keep it, it
//! starts on the active list.
//!
//! This models pages that are accessed with `read`. Mapped and anonymous pages, control groups and
//! reclaim in batches are left out. Linux derives the ratio of the lists from the size of memory (1
//! below a gigabyte, 3 at one gigabyte); here the ratio is a setting.

use bufpool::policy::{
    FrameId, Frames, Ghosts, List, Load, PolicyKind, Replacer, Section, Setting, Source,
};

use super::parts::{check_lists, pins_aside};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "linux-two-list",
    "Linux's page cache: active and inactive lists, and refault distances",
    &[Setting::integer("ratio", "1", 1, 1000, "the maximum ratio of active to inactive pages")],
    |settings, frames| {
        Box::new(TwoList {
            active: List::new(frames),
            inactive: List::new(frames),
            ratio: settings.integer("ratio") as usize,
            // An older shadow entry would have a refault distance larger than the pool.
            shadows: Ghosts::new(frames),
            evicted_at: vec![0; frames],
            age: 0,
        })
    },
);

struct TwoList {
    active: List,
    inactive: List,
    ratio: usize,
    shadows: Ghosts,
    /// The `age` at which each shadow entry was made, indexed by its slot.
    evicted_at: Vec<u64>,
    /// Counts the pages that have left the inactive list, by eviction or by activation.
    age: u64,
}

impl TwoList {
    fn activate(&mut self, frame: FrameId) {
        if self.inactive.remove(frame) {
            self.active.push_front(frame);
            self.age += 1;
        }
    }
}

impl Replacer for TwoList {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.inactive.push_front(frame);
        if load.source == Source::Request {
            self.on_first_use(frames, frame);
        }
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.activate(frame);
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        let shadow = frames.page(frame).and_then(|page| self.shadows.remove(page));
        if shadow.is_some_and(|slot| self.age - self.evicted_at[slot] <= self.active.len() as u64) {
            self.activate(frame);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        while self.active.len() > self.inactive.len().saturating_mul(self.ratio) {
            self.inactive.push_front(self.active.pop_back()?);
        }
        List::last_evictable_of([&mut self.inactive, &mut self.active], frames)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.on_remove(frames, frame);
        self.age += 1;
        if let Some(slot) = frames.page(frame).and_then(|page| self.shadows.insert(page)) {
            self.evicted_at[slot] = self.age;
        }
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.active.remove(frame);
        self.inactive.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.inactive.iter().rev().chain(self.active.iter().rev()).all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        vec![
            self.active.describe("active, newest first", frames),
            self.inactive.describe("inactive, newest first", frames),
            self.shadows.describe("shadows, newest first"),
        ]
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        if self.active.contains(frame) {
            return "every inactive page is pinned, and it is the oldest unpinned active page"
                .to_owned();
        }
        format!("it is the oldest inactive page{}", pins_aside(frame, self.inactive.back()))
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.active.iter().chain(self.inactive.iter()))
    }
}
