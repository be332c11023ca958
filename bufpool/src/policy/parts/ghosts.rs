//! A bounded list of evicted pages.

use std::fmt;

use super::list::List;
use super::page_index::PageIndex;
use crate::policy::replacer::{Entry, FrameId, Frames, Load, PageId, Section, Source};

/// Most look-ups find nothing. With two buckets for each ghost, most of them end at an empty
/// bucket.
const BUCKETS_PER_GHOST: usize = 2;

/// A ghost list: the identifiers of recently evicted pages. When it is full, the oldest is dropped.
///
/// Each ghost has a *slot*, a number below the capacity that does not change until the ghost is
/// removed. A policy that keeps more about a ghost than its identifier can store that in an array
/// of its own, indexed by slot. The table takes 36 bytes for each slot and allocates only when it
/// is created. Inserting, finding and removing a ghost take O(1) time.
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
    /// Slots that have been freed. While this is empty, the slots in use are `0..len`.
    vacated: Vec<u32>,
}

impl Ghosts {
    /// Creates an empty table for at most `capacity` ghosts. The capacity may be 0.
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

    /// The most ghosts that the table can hold.
    #[inline]
    pub(crate) fn capacity(&self) -> usize {
        self.index.capacity()
    }

    /// Returns the number of ghosts.
    #[inline]
    pub fn len(&self) -> usize {
        self.order.len()
    }

    /// Returns whether there are no ghosts.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.order.is_empty()
    }

    /// Returns whether `page` has a ghost.
    #[inline]
    pub fn contains(&self, page: PageId) -> bool {
        self.slot(page).is_some()
    }

    /// Returns the slot of the ghost of `page`, if it has one.
    #[inline]
    pub fn slot(&self, page: PageId) -> Option<usize> {
        self.index.find(page)
    }

    /// The ghost in `slot`, if there is one.
    #[inline]
    pub(crate) fn page(&self, slot: usize) -> Option<PageId> {
        (slot < self.capacity() && self.order.contains(slot)).then(|| self.index.page(slot))
    }

    /// Makes `page` the newest ghost and returns its slot, or `None` if the capacity is 0. A page
    /// that already has a ghost keeps its slot. Otherwise, if the table is full, the oldest ghost
    /// is dropped and `page` takes its slot.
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

    /// Removes the ghost of `page`, and returns the slot that it had.
    #[inline]
    pub fn remove(&mut self, page: PageId) -> Option<usize> {
        self.slot(page).inspect(|&slot| self.vacate(slot))
    }

    /// Removes the oldest ghost, and returns the slot that it had.
    #[inline]
    pub fn remove_oldest(&mut self) -> Option<usize> {
        self.order.back().inspect(|&slot| self.vacate(slot))
    }

    /// Iterates over the ghosts, newest first.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = PageId> + ExactSizeIterator + '_ {
        self.order.iter().map(|slot| self.index.page(slot))
    }

    /// Lists the ghosts, newest first, for [`describe`](crate::policy::Replacer::describe).
    pub fn describe(&self, title: impl Into<String>) -> Section {
        Section::new(title, self.iter().map(|page| Entry::new(page, "")))
    }

    /// Inserts a ghost for the page that is being evicted from `frame`, and returns its slot.
    pub(crate) fn insert_evicted(&mut self, frames: Frames<'_>, frame: FrameId) -> Option<usize> {
        self.insert(frames.page(frame)?)
    }

    /// If `load` is an ordinary request for a page that has a ghost, removes the ghost and returns
    /// true.
    ///
    /// An eviction calls this before `insert_evicted`, which might otherwise drop that very ghost.
    pub(crate) fn remove_requested(&mut self, load: Load) -> bool {
        load.source == Source::Request && self.remove(load.page).is_some()
    }

    /// Removes the ghost in `slot`, if there is one.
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
