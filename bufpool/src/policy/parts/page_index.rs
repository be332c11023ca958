//! A fixed-size map from pages to numbered slots.

use std::hash::BuildHasher;

use foldhash::fast::RandomState;

use crate::id::PageId;

/// Finds the slot that holds a page. The owner decides which slots are in use.
///
/// Collisions are chained through the slots. Unlike open addressing, chaining leaves no tombstones,
/// so endless insertions and removals never make the table grow or pause to rehash. A link is a
/// slot number plus 1, and 0 ends a chain, so a new table is untouched zeroed memory.
#[derive(Clone)]
pub(crate) struct PageIndex {
    buckets: Vec<u32>,
    /// Each slot holds a page number, a file and the link to the next slot in its chain.
    slots: Vec<(u64, u32, u32)>,
    seed: u64,
}

impl PageIndex {
    /// More buckets mean shorter chains and fewer mispredicted branches, at 4 bytes each.
    pub(crate) fn new(slots: usize, buckets_per_slot: usize) -> Self {
        Self {
            buckets: vec![0; (slots * buckets_per_slot).max(1)],
            slots: vec![(0, 0, 0); slots],
            seed: RandomState::default().hash_one(slots),
        }
    }

    pub(crate) fn capacity(&self) -> usize {
        self.slots.len()
    }

    /// The page last put in `slot`.
    #[inline]
    pub(crate) fn page(&self, slot: usize) -> PageId {
        let (number, file, _) = self.slots[slot];
        PageId { file, number }
    }

    #[inline]
    pub(crate) fn find(&self, page: PageId) -> Option<usize> {
        let mut link = self.buckets[self.bucket(page)];
        while link != 0 {
            let slot = link as usize - 1;
            let (number, file, next) = self.slots[slot];
            if number == page.number && file == page.file {
                return Some(slot);
            }
            link = next;
        }
        None
    }

    /// Puts an absent `page` in the unused `slot`.
    #[inline]
    pub(crate) fn insert(&mut self, slot: usize, page: PageId) {
        let bucket = self.bucket(page);
        let next = std::mem::replace(&mut self.buckets[bucket], slot as u32 + 1);
        self.slots[slot] = (page.number, page.file, next);
    }

    /// Empties `slot`, which is in use.
    #[inline]
    pub(crate) fn remove(&mut self, slot: usize) {
        let bucket = self.bucket(self.page(slot));
        let (own_link, next) = (slot as u32 + 1, self.slots[slot].2);
        let mut link = &mut self.buckets[bucket];
        while *link != own_link {
            let earlier = *link as usize - 1;
            link = &mut self.slots[earlier].2;
        }
        *link = next;
    }

    #[inline]
    fn bucket(&self, page: PageId) -> usize {
        // Fibonacci hashing spreads a run of sequential pages, which is common, evenly. The seed
        // breaks up the few strides that would otherwise cluster.
        let key = page.number ^ self.seed.wrapping_mul(u64::from(page.file) + 1);
        let hash = key.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((u128::from(hash) * self.buckets.len() as u128) >> 64) as usize
    }
}
