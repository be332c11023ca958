//! The records of evicted pages (ghosts), in a set-associative table.
//!
//! Unlike [`Ghosts`](crate::policy::Ghosts), the table identifies a page only by a 16-bit tag, so a
//! ghost costs 10 bytes. About one new page in 8,000 is mistaken for another page and inherits that
//! page's record.

use std::hash::BuildHasher;
use std::ops::Range;

use foldhash::quality::FixedState;

use super::age_sampler::RecordTable;
use super::record::Record;
use super::sample_order::BLOCK_FRAMES;
use crate::id::PageId;
use crate::sys::prefetch::prefetch;

/// The table has one set of this many ghosts for each frame. Half as many cause 0.1% more misses.
pub(super) const WAYS: usize = 8;
const NO_TAG: u16 = 0;

/// A set has its records, followed by their tags. Keeping the two together halves the TLB misses.
type Set = [u64; WAYS + WAYS / TAGS_PER_WORD];
const TAGS_PER_WORD: usize = 4;

/// The table's memory is cleared during the first evictions, this many sets at a time. Building or
/// growing a pool thus touches none of it, at the price of a few of the first ghosts.
const SETS_CLEARED_AT_ONCE: usize = 256;

pub(super) struct History {
    /// The sets that have been cleared, of `size` in all.
    sets: Vec<Set>,
    size: usize,
    hasher: FixedState,
}

fn tags(set: &Set) -> [u16; WAYS] {
    std::array::from_fn(|way| (set[WAYS + way / TAGS_PER_WORD] >> tag_shift(way)) as u16)
}

fn tag_shift(way: usize) -> u32 {
    (way % TAGS_PER_WORD) as u32 * u16::BITS
}

/// Replaces the ghost in one way, and returns its record.
fn replace(set: &mut Set, way: usize, tag: u16, record: Record) -> Record {
    let (word, shift) = (&mut set[WAYS + way / TAGS_PER_WORD], tag_shift(way));
    *word = *word & !(u64::from(u16::MAX) << shift) | u64::from(tag) << shift;
    Record(std::mem::replace(&mut set[way], record.0))
}

impl History {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        Self { sets: Vec::with_capacity(frames), size: frames, hasher: FixedState::with_seed(seed) }
    }

    /// Stores the record of `page`. It replaces the ghost in its set that has the highest ratio of
    /// age to access count.
    pub(super) fn insert(&mut self, page: PageId, record: Record, now: u32) {
        if self.sets.len() < self.size {
            self.sets.resize(self.size.min(self.sets.len() + SETS_CLEARED_AT_ONCE), [0; _]);
        }
        let (index, tag) = self.locate(page);
        let Some(set) = self.sets.get_mut(index) else { return };
        // An empty way has a count of 0, so its ratio is infinite or NaN, whose bits sort highest.
        let staleness = |word| (Record(word).age(now) as f32 / Record(word).accesses()).to_bits();
        let stalenesses: [_; WAYS] = std::array::from_fn(|way| staleness(set[way]));
        let way = (0..WAYS).max_by_key(|&way| stalenesses[way]).unwrap_or(0);
        replace(set, way, tag, record);
    }

    /// Removes the record of `page` and returns it.
    pub(super) fn take(&mut self, page: PageId) -> Option<Record> {
        self.take_if(page, |_| true)
    }

    /// Like [`take`](Self::take), but only if the record `is_wanted`.
    #[inline]
    pub(super) fn take_if(
        &mut self,
        page: PageId,
        is_wanted: impl FnOnce(Record) -> bool,
    ) -> Option<Record> {
        let (index, tag) = self.locate(page);
        let set = self.sets.get_mut(index)?;
        let way = tags(set).iter().position(|&other| other == tag)?;
        is_wanted(Record(set[way])).then(|| replace(set, way, NO_TAG, Record::ABSENT))
    }

    /// Prefetches the set that an `insert` or a `take` of `page` will need.
    pub(super) fn prefetch(&self, page: PageId) {
        self.sets.get(self.locate(page).0).inspect(|&set| prefetch(set));
    }

    pub(super) fn sets(&self) -> usize {
        self.size
    }

    pub(super) fn len(&self) -> usize {
        self.sets.iter().flat_map(tags).filter(|&tag| tag != NO_TAG).count()
    }

    /// Whether each way has either both a tag and a record, or neither.
    pub(super) fn is_valid(&self) -> bool {
        let mut ways = self.sets.iter().flat_map(|set| tags(set).into_iter().zip(set));
        ways.all(|(tag, &word)| (tag == NO_TAG) == (Record(word) == Record::ABSENT))
    }

    fn locate(&self, page: PageId) -> (usize, u16) {
        let hash = self.hasher.hash_one(page);
        let set = ((hash >> 32) * self.size as u64) >> 32;
        (set as usize, (hash as u16).max(NO_TAG + 1))
    }
}

/// The records of all sets, numbered as if they lay end to end.
impl RecordTable for History {
    fn block(&mut self, positions: Range<usize>) -> &mut [u64] {
        const { assert!(WAYS == BLOCK_FRAMES) };
        self.sets.get_mut(positions.start / WAYS).map_or(&mut [], |set| &mut set[..WAYS])
    }
}
