//! A bounded memory of evicted pages.

use std::fmt;

use super::list::List;
use super::page_index::PageIndex;
use crate::policy::replacer::{Entry, FrameId, Frames, Load, PageId, Section, Source};

/// Most look-ups find nothing, and with two buckets a ghost most of those meet an empty one.
const BUCKETS_PER_GHOST: usize = 2;

/// The names of pages that have left, oldest forgotten first.
///
/// Each ghost has a *slot* below the capacity, which is its own until it is forgotten. A policy
/// that knows more of a ghost than its name keeps that in an array of its own, by slot. The table
/// takes 36 bytes a slot, never allocates again, and works in O(1).
///
/// ```
/// use bufpool::policy::{Ghosts, PageId};
///
/// let mut ghosts = Ghosts::new(2);
/// for number in 1..=3 {
///     ghosts.insert(PageId::new(0, number));
/// }
/// assert!(!ghosts.contains(PageId::new(0, 1)));
/// assert!(ghosts.remove(PageId::new(0, 2)).is_some());
/// ```
pub struct Ghosts {
    index: PageIndex,
    /// The slots in use, newest first.
    order: List,
    /// Slots that were in use. While this is empty, those in use are `0..len`.
    vacated: Vec<u32>,
}

impl Ghosts {
    /// An empty table for at most `capacity` ghosts, which may be 0.
    ///
    /// # Panics
    /// If the capacity does not fit in 32 bits.
    pub fn new(capacity: usize) -> Self {
        Self {
            order: List::new(capacity),
            index: PageIndex::new(capacity, BUCKETS_PER_GHOST),
            vacated: Vec::with_capacity(capacity),
        }
    }

    /// The most ghosts that it holds.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.index.capacity()
    }

    /// How many it holds now.
    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// Whether it holds none.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    /// Whether `page` has a ghost.
    #[inline]
    pub fn contains(&self, page: PageId) -> bool {
        self.slot(page).is_some()
    }

    /// The slot of the ghost of `page`.
    #[inline]
    pub fn slot(&self, page: PageId) -> Option<usize> {
        self.index.find(page)
    }

    /// The ghost in `slot`, if there is one.
    #[inline]
    pub(crate) fn page(&self, slot: usize) -> Option<PageId> {
        (slot < self.capacity() && self.order.contains(slot)).then(|| self.index.page(slot))
    }

    /// Makes `page` the newest ghost and gives its slot, or `None` if the capacity is 0. A page
    /// that has a ghost keeps its slot. Otherwise, in a full table, it takes that of the oldest.
    #[inline]
    pub fn insert(&mut self, page: PageId) -> Option<usize> {
        let slot = match self.slot(page) {
            Some(slot) => slot,
            None => {
                if self.len() == self.capacity() {
                    self.remove_oldest()?;
                }
                let slot = self.vacated.pop().map_or(self.len(), |slot| slot as usize);
                self.index.insert(slot, page);
                slot
            }
        };
        self.order.push_front(slot);
        Some(slot)
    }

    /// Forgets the ghost of `page`, and gives the slot that it had.
    #[inline]
    pub fn remove(&mut self, page: PageId) -> Option<usize> {
        self.slot(page).inspect(|&slot| self.vacate(slot))
    }

    /// Forgets the oldest ghost, and gives the slot that it had.
    #[inline]
    pub fn remove_oldest(&mut self) -> Option<usize> {
        self.order.back().inspect(|&slot| self.vacate(slot))
    }

    /// The ghosts, newest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = PageId> + ExactSizeIterator + '_ {
        self.order.iter().map(|slot| self.index.page(slot))
    }

    /// The ghosts, newest first, for [`describe`](crate::policy::Replacer::describe).
    pub fn describe(&self, title: impl Into<String>) -> Section {
        Section::new(title, self.iter().map(|page| Entry::new(page, "")))
    }

    /// Makes a ghost of the page that is leaving `frame`, and gives its slot.
    pub(crate) fn insert_evicted(&mut self, frames: Frames<'_>, frame: FrameId) -> Option<usize> {
        self.insert(frames.page(frame)?)
    }

    /// Forgets the ghost of a page that is coming back on request, and says whether it had one.
    ///
    /// An eviction calls this first, since the ghost that it adds might push that one out.
    pub(crate) fn remove_requested(&mut self, load: Load) -> bool {
        load.source == Source::Request && self.remove(load.page).is_some()
    }

    /// Forgets the ghost in `slot`, if there is one.
    #[inline]
    pub(crate) fn vacate(&mut self, slot: usize) {
        if self.order.remove(slot) {
            self.index.remove(slot);
            self.vacated.push(slot as u32);
        }
    }
}

impl fmt::Debug for Ghosts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.iter()).finish()
    }
}
