//! An estimate of how often each page has been accessed recently, in fixed memory.

use crate::id::PageId;

const ROWS: u32 = 4;
const COUNTER_BITS: u64 = 4;
const MAX_COUNT: u64 = 15;
/// A mask that clears the top bit of every counter.
const AFTER_HALVING: u64 = 0x7777_7777_7777_7777;
/// All of a page's counters lie in one block of this many words, which is one CPU cache line.
const BLOCK_WORDS: usize = 8;
/// The paper's sample size: all counts are halved after this many additions for each frame.
const SAMPLE_PER_FRAME: usize = 10;

/// TinyLFU's count-min sketch. It has 16 counters of 4 bits for each frame, and a page maps to 4 of
/// the counters.
pub(crate) struct FrequencySketch {
    blocks: Vec<[u64; BLOCK_WORDS]>,
    /// A Bloom filter that absorbs each page's first access, so that pages which are accessed only
    /// once do not inflate the counters. A page maps to two bits of one word. It is empty if the
    /// doorkeeper is off.
    doorkeeper: Vec<u64>,
    additions: usize,
    sample: usize,
}

/// A fixed hash, so that a replay gives the same misses everywhere: SplitMix64's finaliser.
fn hash(page: PageId) -> u64 {
    let file = (u64::from(page.file) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut bits = page.number.wrapping_add(file);
    bits = (bits ^ (bits >> 30)).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ (bits >> 27)).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ (bits >> 31)
}

/// An index below `len`, from the upper half of `hash`.
fn index(hash: u64, len: usize) -> usize {
    (((hash >> 32) * len as u64) >> 32) as usize
}

/// The word and the shift of each row's counter within a block, from the lowest 20 bits of `hash`.
fn counters(hash: u64) -> impl Iterator<Item = (usize, u64)> {
    (0..ROWS).map(move |row| {
        let bits = hash >> (5 * row);
        (2 * row as usize + (bits & 1) as usize, (bits >> 1 & 15) * COUNTER_BITS)
    })
}

/// The doorkeeper's two bits, from the next 12 bits of `hash`.
fn doorkeeper_bits(hash: u64) -> u64 {
    1 << (hash >> 20 & 63) | 1 << (hash >> 26 & 63)
}

impl FrequencySketch {
    pub(crate) fn new(frames: usize, doorkeeper: bool) -> Self {
        Self {
            blocks: vec![[0; BLOCK_WORDS]; frames.div_ceil(BLOCK_WORDS)],
            doorkeeper: vec![0; if doorkeeper { frames } else { 0 }],
            additions: 0,
            sample: SAMPLE_PER_FRAME * frames,
        }
    }

    pub(crate) fn estimate(&self, page: PageId) -> u64 {
        let hash = hash(page);
        let block = &self.blocks[index(hash, self.blocks.len())];
        let counts = counters(hash).map(|(word, shift)| block[word] >> shift & MAX_COUNT);
        let word = self.doorkeeper.get(index(hash, self.doorkeeper.len()));
        let is_in_doorkeeper =
            word.is_some_and(|word| word & doorkeeper_bits(hash) == doorkeeper_bits(hash));
        counts.fold(MAX_COUNT, u64::min) + u64::from(is_in_doorkeeper)
    }

    #[inline]
    pub(crate) fn add(&mut self, page: PageId) {
        let hash = hash(page);
        self.additions += usize::from(self.add_to_doorkeeper(hash) || self.increment(hash));
        if self.additions >= self.sample {
            self.additions /= 2;
            self.blocks.as_flattened_mut().iter_mut().for_each(|w| *w = *w >> 1 & AFTER_HALVING);
            self.doorkeeper.fill(0);
        }
    }

    /// Adds the page to the doorkeeper, and returns whether it was absent before.
    fn add_to_doorkeeper(&mut self, hash: u64) -> bool {
        let word_index = index(hash, self.doorkeeper.len());
        self.doorkeeper.get_mut(word_index).is_some_and(|word| {
            let before = *word;
            *word |= doorkeeper_bits(hash);
            *word != before
        })
    }

    /// Increments the page's counters, and returns whether any was below the maximum.
    fn increment(&mut self, hash: u64) -> bool {
        let block = index(hash, self.blocks.len());
        let block = &mut self.blocks[block];
        counters(hash).fold(false, |raised, (word, shift)| {
            let is_below_max = block[word] >> shift & MAX_COUNT < MAX_COUNT;
            block[word] += u64::from(is_below_max) << shift;
            raised | is_below_max
        })
    }
}
