//! The records of evicted pages (ghosts), in a set-associative table.
//!
//! Unlike [`Ghosts`](crate::policy::Ghosts), the table identifies a page only by a 16-bit tag, so a
//! ghost costs 10 bytes. About one new page in 8,000 is mistaken for another page and inherits that
//! page's record.

use std::hash::BuildHasher;

use foldhash::quality::FixedState;

use super::prefetch::prefetch;
use super::record::Record;
use crate::id::PageId;

/// The table has one set of this many ghosts for each frame. Half as many cause 0.1% more misses.
pub(super) const WAYS: usize = 8;
const NO_TAG: u16 = 0;

pub(super) struct History {
    tags: Vec<[u16; WAYS]>,
    records: Vec<[u64; WAYS]>,
    hasher: FixedState,
}

impl History {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        Self {
            tags: vec![[NO_TAG; WAYS]; frames],
            records: vec![[Record::ABSENT.0; WAYS]; frames],
            hasher: FixedState::with_seed(seed),
        }
    }

    /// Stores the record of `page`. It replaces the ghost in its set that has the highest ratio of
    /// age to access count.
    pub(super) fn insert(&mut self, page: PageId, record: Record, now: u32) {
        let (set, tag) = self.locate(page);
        // An empty way has a count of 0, so its ratio is infinite or NaN, whose bits sort highest.
        let staleness = |word| (Record(word).age(now) as f32 / Record(word).accesses()).to_bits();
        let stalenesses = self.records[set].map(staleness);
        let way = (0..WAYS).max_by_key(|&way| stalenesses[way]).unwrap_or(0);
        self.tags[set][way] = tag;
        self.records[set][way] = record.0;
    }

    /// Removes the record of `page` and returns it.
    pub(super) fn take(&mut self, page: PageId) -> Option<Record> {
        let (set, tag) = self.locate(page);
        let way = self.tags[set].iter().position(|&other| other == tag)?;
        self.tags[set][way] = NO_TAG;
        Some(Record(std::mem::replace(&mut self.records[set][way], Record::ABSENT.0)))
    }

    /// Prefetches the set that an `insert` or a `take` of `page` will need.
    pub(super) fn prefetch(&self, page: PageId) {
        let (set, _) = self.locate(page);
        prefetch(&self.tags[set]);
        prefetch(&self.records[set]);
    }

    pub(super) fn records_mut(&mut self) -> &mut [u64] {
        self.records.as_flattened_mut()
    }

    pub(super) fn sets(&self) -> usize {
        self.tags.len()
    }

    pub(super) fn len(&self) -> usize {
        self.tags.as_flattened().iter().filter(|&&tag| tag != NO_TAG).count()
    }

    /// Whether each way has either both a tag and a record, or neither.
    pub(super) fn is_valid(&self) -> bool {
        let mut ways = self.tags.as_flattened().iter().zip(self.records.as_flattened());
        ways.all(|(&tag, &word)| (tag == NO_TAG) == (Record(word) == Record::ABSENT))
    }

    fn locate(&self, page: PageId) -> (usize, u16) {
        let hash = self.hasher.hash_one(page);
        let set = ((hash >> 32) * self.tags.len() as u64) >> 32;
        (set as usize, (hash as u16).max(NO_TAG + 1))
    }
}
