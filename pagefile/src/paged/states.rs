//! The state of every page, readable without a lock.
//!
//! Only the holder of the allocator's lock changes anything here.

use std::array;
use std::ops::Range;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU32, AtomicU64};

use super::layout::{GROUP_PAGES, GROUP_WORDS, MAX_PAGES, WORD_PAGES, first_page, group_of};
use super::steps;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum State {
    Free,
    /// Allocated but never written. The page reads as zeros, whatever the disk holds.
    Blank,
    Written,
    /// The page's allocation map was destroyed, or a salvage could not recover the page. It counts
    /// as allocated, and reading it is an error until it is written.
    Lost,
}

/// The states of 32 pages as they are stored: page `i` has bits `i` and `32 + i`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Word(pub(super) u64);

impl Word {
    pub(super) const LOST: Self = Self((u32::MAX as u64) << 32);

    fn get(self, bit: u32) -> State {
        match (self.0 >> bit & 1, self.0 >> (32 + bit) & 1) {
            (0, 0) => State::Free,
            (1, 0) => State::Blank,
            (1, _) => State::Written,
            _ => State::Lost,
        }
    }

    fn with(self, bit: u32, state: State) -> Self {
        let pattern = |state| match state {
            State::Free => 0,
            State::Blank => 1,
            State::Written => 1 << 32 | 1,
            State::Lost => 1 << 32,
        };
        Self(self.0 & !(pattern(State::Written) << bit) | pattern(state) << bit)
    }

    /// A bit for each page that is not free.
    pub(super) fn used(self) -> u32 {
        self.0 as u32 | (self.0 >> 32) as u32
    }

    /// Keeps each state on which `other` agrees, and marks the remaining pages as lost.
    pub(super) fn lost_unless_as_in(self, other: Self) -> Self {
        let differing = u64::from(Self(self.0 ^ other.0).used());
        Self(self.0 & !differing | differing << 32)
    }

    fn written(self) -> u32 {
        self.0 as u32 & (self.0 >> 32) as u32
    }
}

/// The states of one group.
pub(super) type Words = [Word; GROUP_WORDS];

/// Frees all but the first `kept` pages of a group.
pub(super) fn keep_first(words: &mut Words, kept: u64) {
    for (word, start) in words.iter_mut().zip((0..).step_by(WORD_PAGES as usize)) {
        let mask = (1 << kept.saturating_sub(start).min(WORD_PAGES)) - 1;
        word.0 &= mask << 32 | mask;
    }
}

/// Returns the pages of `group` that `words` marks as being in `state`.
pub(super) fn pages_in(
    words: &Words,
    group: usize,
    state: State,
) -> impl Iterator<Item = u64> + use<> {
    let words = words.to_vec();
    (first_page(group)..first_page(group + 1)).filter(move |&page| {
        let (index, bit) = place_in_group(page);
        words[index].get(bit) == state
    })
}

/// Changes `page` in the `words` of its group.
pub(super) fn set_in(words: &mut Words, page: u64, state: State) {
    let (index, bit) = place_in_group(page);
    words[index] = words[index].with(bit, state);
}

struct Bits {
    words: [AtomicU64; GROUP_WORDS],
    /// The pages that need torn-write protection. They are marked as written in the last committed
    /// map or in a map that is being committed, so they may be read after a crash.
    protected: [AtomicU32; GROUP_WORDS],
}

/// The bits of a group are allocated only when its pages differ in state. Until then, all its pages
/// are free or all are lost.
#[derive(Default)]
struct Group {
    bits: OnceLock<Box<Bits>>,
    is_lost: AtomicBool,
}

impl Group {
    fn word(&self, index: usize) -> Word {
        match self.bits.get() {
            Some(bits) => Word(bits.words[index].load(Acquire)),
            None if self.is_lost.load(Acquire) => Word::LOST,
            None => Word::default(),
        }
    }

    fn bits(&self) -> &Bits {
        self.bits.get_or_init(|| {
            let bits = Box::new(Bits {
                words: [const { AtomicU64::new(0) }; GROUP_WORDS],
                protected: [const { AtomicU32::new(0) }; GROUP_WORDS],
            });
            bits.words.iter().for_each(|word| word.store(self.word(0).0, Release));
            bits
        })
    }
}

/// Groups are allocated this many at a time, so that the gaps of a sparse file take little memory.
const CHUNK_GROUPS: usize = 64;
const CHUNK_PAGES: u64 = CHUNK_GROUPS as u64 * GROUP_PAGES;

type Chunk = [Group; CHUNK_GROUPS];
type Segment = Box<[OnceLock<Box<Chunk>>]>;

const SEGMENTS: usize = (MAX_PAGES / CHUNK_PAGES + 1).ilog2() as usize + 1;

/// Segment `k` holds 2^k chunks, so the table grows without ever moving a group.
#[derive(Default)]
pub(super) struct States {
    segments: [OnceLock<Segment>; SEGMENTS],
    page_count: AtomicU64,
}

fn place_in_segment(chunk: usize) -> (usize, usize) {
    let segment = (chunk + 1).ilog2() as usize;
    (segment, chunk + 1 - (1 << segment))
}

fn place_in_group(page: u64) -> (usize, u32) {
    ((page % GROUP_PAGES / WORD_PAGES) as usize, (page % WORD_PAGES) as u32)
}

impl States {
    fn chunk(&self, chunk: usize) -> Option<&Chunk> {
        let (segment, index) = place_in_segment(chunk);
        Some(self.segments.get(segment)?.get()?[index].get()?)
    }

    fn find(&self, group: usize) -> Option<&Group> {
        Some(&self.chunk(group / CHUNK_GROUPS)?[group % CHUNK_GROUPS])
    }

    fn find_or_add(&self, group: usize) -> &Group {
        let (segment, index) = place_in_segment(group / CHUNK_GROUPS);
        let new_segment = || (0..1 << segment).map(|_| OnceLock::new()).collect();
        let new_chunk = || Box::new(array::from_fn(|_| Group::default()));
        let chunk = self.segments[segment].get_or_init(new_segment)[index].get_or_init(new_chunk);
        &chunk[group % CHUNK_GROUPS]
    }

    pub(super) fn page_count(&self) -> u64 {
        self.page_count.load(Acquire)
    }

    pub(super) fn set_page_count(&self, count: u64) {
        self.page_count.store(count, Release);
    }

    /// Pages past the end are free.
    #[inline]
    pub(super) fn get(&self, page: u64) -> State {
        if page >= MAX_PAGES {
            return State::Free;
        }
        let (index, bit) = place_in_group(page);
        self.find(group_of(page)).map_or(State::Free, |group| group.word(index).get(bit))
    }

    pub(super) fn set(&self, page: u64, state: State) {
        let (index, bit) = place_in_group(page);
        let word = &self.find_or_add(group_of(page)).bits().words[index];
        word.store(Word(word.load(Acquire)).with(bit, state).0, Release);
    }

    /// The first free page from `page` to the end of its group.
    pub(super) fn first_free(&self, page: u64) -> Option<u64> {
        let Some(group) = self.find(group_of(page)) else { return Some(page) };
        let (first, bit) = place_in_group(page);
        (first..GROUP_WORDS).find_map(|index| {
            let passed = if index == first { (1 << bit) - 1 } else { 0 };
            let taken = u64::from((group.word(index).used() | passed).trailing_ones());
            let start = page - u64::from(bit) + (index - first) as u64 * WORD_PAGES;
            (taken < WORD_PAGES).then_some(start + taken)
        })
    }

    /// The lowest page among `pages` that is not free.
    pub(super) fn first_used(&self, pages: Range<u64>) -> Option<u64> {
        let (mut page, end) = (pages.start, pages.end.min(self.page_count()));
        while page < end {
            steps::count();
            let (index, bit) = place_in_group(page);
            let free_span = match self.find(group_of(page)) {
                None => CHUNK_PAGES,
                Some(group) => match group.word(index).used() >> bit {
                    0 if group.bits.get().is_none() => GROUP_PAGES,
                    0 => WORD_PAGES,
                    used => {
                        let found = page + u64::from(used.trailing_zeros());
                        return (found < end).then_some(found);
                    }
                },
            };
            page = (page + 1).next_multiple_of(free_span);
        }
        None
    }

    pub(super) fn words(&self, group: usize) -> Words {
        let group = self.find(group);
        array::from_fn(|index| group.map_or(Word::default(), |group| group.word(index)))
    }

    pub(super) fn set_words(&self, group: usize, words: &Words) {
        for (stored, word) in self.find_or_add(group).bits().words.iter().zip(words) {
            stored.store(word.0, Release);
        }
    }

    /// Marks every page of a group as lost or as free, without allocating the group's bits.
    pub(super) fn fill(&self, group: usize, is_lost: bool) {
        let found = self.find_or_add(group);
        found.is_lost.store(is_lost, Release);
        if found.bits.get().is_some() {
            self.set_words(group, &[if is_lost { Word::LOST } else { Word(0) }; GROUP_WORDS]);
        }
    }

    /// Whether the pages of `group` are known to be all free or all lost.
    pub(super) fn is_uniform(&self, group: usize) -> bool {
        self.find(group).is_none_or(|group| group.bits.get().is_none())
    }

    fn protected(&self, group: usize) -> &[AtomicU32] {
        self.find(group).and_then(|group| group.bits.get()).map_or(&[], |bits| &bits.protected)
    }

    pub(super) fn needs_protection(&self, page: u64) -> bool {
        let (index, bit) = place_in_group(page);
        self.protected(group_of(page))
            .get(index)
            .is_some_and(|word| word.load(Acquire) >> bit & 1 == 1)
    }

    /// Also protects the written pages of `words`. A commit calls this when it begins, because a
    /// crash may then leave either the old map or `words`.
    pub(super) fn add_protected(&self, group: usize, words: &Words) {
        for (protected, word) in self.protected(group).iter().zip(words) {
            protected.fetch_or(word.written(), Release);
        }
    }

    /// Protects only the written pages of `words`. A commit calls this once a crash can no longer
    /// leave an older map.
    pub(super) fn set_protected(&self, group: usize, words: &Words) {
        for (protected, word) in self.protected(group).iter().zip(words) {
            protected.store(word.written(), Release);
        }
    }
}
