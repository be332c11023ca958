//! The recency stack that LIRS and CLOCK-Pro keep over both resident and evicted pages.

use super::ghosts::Ghosts;
use super::list::List;
use super::percent::percent_of;
use super::validate::{check, check_ghosts, check_listed};
use crate::policy::replacer::{Entry, FrameId, Frames, PageId, Section};

/// With only one cold frame, two pages that are accessed alternately would evict each other.
const MIN_COLD: usize = 2;

/// The number of frames for cold pages: `percent` of the frames, but at least two if that leaves a
/// frame for a hot page.
pub(crate) fn cold_share(frames: usize, percent: u64) -> usize {
    percent_of(frames, percent).max(MIN_COLD).min(frames - 1).max(1)
}

/// The hot pages in order of recency, together with the cold pages and ghosts that were accessed
/// more recently than the oldest hot page. If such a cold page or ghost is accessed again, its
/// reuse distance is shorter than that of the oldest hot page can be.
pub(crate) struct LirsStack {
    /// Newest first. An entry is a frame, or `frames` plus the slot of a ghost.
    order: List,
    /// The resident pages that are not hot, whether or not they are in `order`. The last one is the
    /// next victim.
    pub(crate) cold: List,
    /// The hot pages of `order` in a list of their own, so that a search need not pass the others.
    hot: List,
    ghosts: Ghosts,
    frames: usize,
}

/// What an entry of the stack stands for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Item {
    Hot(FrameId),
    Cold(FrameId),
    Ghost(usize),
}

impl LirsStack {
    pub(crate) fn new(frames: usize, ghosts: usize) -> Self {
        Self {
            order: List::new(frames + ghosts),
            cold: List::new(frames),
            hot: List::new(frames),
            ghosts: Ghosts::new(ghosts),
            frames,
        }
    }

    pub(crate) fn hot_count(&self) -> usize {
        self.hot.len()
    }

    /// Whether the page in `frame` has an entry in the stack. A hot page always has one.
    pub(crate) fn contains(&self, frame: FrameId) -> bool {
        self.order.contains(frame)
    }

    pub(crate) fn oldest(&self) -> Option<Item> {
        self.order.back().map(|entry| self.item(entry))
    }

    pub(crate) fn ghost(&self, page: PageId) -> Option<Item> {
        self.ghosts.slot(page).map(Item::Ghost)
    }

    pub(crate) fn has_free_ghost_slot(&self) -> bool {
        self.ghosts.len() < self.ghosts.capacity()
    }

    /// Moves the page in `frame` to the top of the stack, and makes it hot.
    pub(crate) fn push_hot(&mut self, frame: FrameId) {
        self.cold.remove(frame);
        self.hot.push_front(frame);
        self.order.push_front(frame);
    }

    /// Moves the page in `frame`, which is new or cold, to the top of the stack and of the cold
    /// list.
    pub(crate) fn push_cold(&mut self, frame: FrameId) {
        self.order.push_front(frame);
        self.cold.push_front(frame);
    }

    /// Drops an entry. A hot page becomes cold, a cold page stays resident, and a ghost is removed.
    pub(crate) fn drop_entry(&mut self, item: Item) {
        match item {
            Item::Hot(frame) => {
                self.order.remove(frame);
                self.cold.push_front(frame);
                self.hot.remove(frame);
            }
            Item::Cold(frame) => _ = self.order.remove(frame),
            Item::Ghost(slot) => {
                self.order.remove(self.frames + slot);
                self.ghosts.vacate(slot);
            }
        }
    }

    /// Inserts a ghost for the page in `frame`, next to the page's entry. If the ghost table is
    /// full, this removes the oldest ghost.
    pub(crate) fn insert_ghost(&mut self, frames: Frames<'_>, frame: FrameId) {
        if let Some(slot) = self.ghosts.insert_evicted(frames, frame) {
            self.order.insert_after(frame, self.frames + slot);
        }
    }

    /// Removes the page in `frame` from the stack and from both lists.
    pub(crate) fn remove(&mut self, frame: FrameId) {
        self.order.remove(frame);
        _ = self.cold.remove(frame) || self.hot.remove(frame);
    }

    /// The oldest evictable cold page or, if there is none, the oldest evictable hot page.
    pub(crate) fn oldest_evictable(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        List::last_evictable_of([&mut self.cold, &mut self.hot], frames)
    }

    /// Explains why `frame` is the victim. `if_cold` is the explanation for a cold page.
    pub(crate) fn reason(&self, frame: FrameId, if_cold: &str) -> String {
        let if_hot = "no cold page is evictable, and it is the oldest unpinned hot one";
        if self.cold.contains(frame) { if_cold } else { if_hot }.to_owned()
    }

    /// The cold pages, then the hot ones, each oldest first.
    pub(crate) fn coldest_first(&self) -> impl Iterator<Item = FrameId> {
        self.cold.iter().rev().chain(self.hot.iter().rev())
    }

    pub(crate) fn describe(
        &self,
        title: String,
        frames: Frames<'_>,
        note: impl Fn(Item) -> String,
    ) -> Section {
        let entries = self.order.iter().map(|entry| self.item(entry)).filter_map(|item| {
            let page = match item {
                Item::Hot(frame) | Item::Cold(frame) => frames.page(frame),
                Item::Ghost(slot) => self.ghosts.page(slot),
            };
            Some(Entry::new(page?, note(item)))
        });
        Section::new(title, entries)
    }

    pub(crate) fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        let ghosts = self.order.iter().filter(|&entry| entry >= self.frames);
        check(ghosts.count() == self.ghosts.len(), "each ghost has one entry")?;
        let hot = self.order.iter().filter(|&entry| matches!(self.item(entry), Item::Hot(_)));
        check(hot.eq(self.hot.iter()), "the hot pages are in the order of the stack")?;
        check_ghosts(frames, &self.ghosts)?;
        check_listed(frames, self.coldest_first())
    }

    fn item(&self, entry: usize) -> Item {
        match entry.checked_sub(self.frames) {
            Some(slot) => Item::Ghost(slot),
            None if self.cold.contains(entry) => Item::Cold(entry),
            None => Item::Hot(entry),
        }
    }
}
