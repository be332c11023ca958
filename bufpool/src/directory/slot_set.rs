//! A set of thread slots, which any thread may read without a lock.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::sys::sync::AtomicU64;
use crate::sys::thread_slot::THREAD_SLOTS;

const WORDS: usize = THREAD_SLOTS.div_ceil(64);

#[derive(Default)]
pub(super) struct SlotSet([AtomicU64; WORDS]);

impl SlotSet {
    #[inline]
    fn locate(&self, index: usize) -> (&AtomicU64, u64) {
        (&self.0[index / 64 % WORDS], 1 << (index % 64))
    }

    #[inline]
    fn contains(&self, index: usize) -> bool {
        let (word, bit) = self.locate(index);
        word.load(Relaxed) & bit != 0
    }

    /// Writes to the set only if `index` is new. A thread that removes it then sees what this one
    /// has done so far.
    #[inline]
    pub(super) fn insert(&self, index: usize) {
        if !self.contains(index) {
            let (word, bit) = self.locate(index);
            word.fetch_or(bit, Release);
        }
    }

    pub(super) fn remove(&self, index: usize) {
        let (word, bit) = self.locate(index);
        word.fetch_and(!bit, Acquire);
    }

    /// The first member from `start` on, other than `excluded`.
    #[inline(always)]
    pub(super) fn first_from(&self, start: usize, excluded: Option<usize>) -> Option<usize> {
        (start / 64..WORDS).find_map(|index| {
            let own = excluded.filter(|it| it / 64 == index).map_or(0, |it| 1 << (it % 64));
            let wanted = if index == start / 64 { !0 << (start % 64) } else { !0 };
            let bits = self.0[index].load(Relaxed) & wanted & !own;
            (bits != 0).then(|| index * 64 + bits.trailing_zeros() as usize)
        })
    }
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_search_starts_anywhere_and_skips_the_excluded_slot() {
        let set = SlotSet::default();
        [3, 70, 255].into_iter().for_each(|index| set.insert(index));
        let found = [0, 3, 4, 71, 256].map(|start| set.first_from(start, None));
        assert_eq!(found, [Some(3), Some(3), Some(70), Some(255), None]);
        set.remove(3);
        assert_eq!(set.first_from(0, Some(70)), Some(255));
    }
}
