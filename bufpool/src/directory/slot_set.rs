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

    /// The first member other than `excluded`, searching in a circle from `start`.
    #[inline]
    pub(super) fn next_from(&self, start: usize, excluded: Option<usize>) -> Option<usize> {
        let mut words = self.0.each_ref().map(|word| word.load(Relaxed));
        if let Some(index) = excluded {
            words[index / 64 % WORDS] &= !(1 << (index % 64));
        }
        if words.iter().fold(0, |all, word| all | word) == 0 {
            return None;
        }
        // The start's word comes twice: first its upper part, and at the end all of it.
        (0..=WORDS).find_map(|step| {
            let index = (start / 64 + step) % WORDS;
            let bits = if step == 0 { words[index] & !0 << (start % 64) } else { words[index] };
            (bits != 0).then(|| index * 64 + bits.trailing_zeros() as usize)
        })
    }
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests {
    use super::*;

    #[test]
    fn the_search_goes_round_once() {
        let set = SlotSet::default();
        assert_eq!(set.next_from(0, None), None);
        [3, 70, 255].into_iter().for_each(|index| set.insert(index));
        let next = |start| set.next_from(start, None).unwrap();
        assert_eq!([0, 3, 4, 71, 255, 256].map(next), [3, 3, 70, 255, 255, 3]);
        set.remove(255);
        assert_eq!(set.next_from(4, Some(70)), Some(3));
        set.remove(3);
        assert_eq!(set.next_from(4, Some(70)), None);
    }
}
