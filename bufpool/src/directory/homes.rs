//! Which partition is a page's home.
//!
//! Neighbouring pages have neighbouring buckets in the page table. The buckets are grouped into
//! extents, and a hash deals the extents out to the partitions, in proportion to their frames.

/// An extent has up to 2⁵ buckets, which hold about 20 consecutive pages.
const MAX_EXTENT_BITS: u32 = 5;
/// Small partitions have smaller extents, so that each holds about this many. That keeps their
/// loads even.
const MIN_EXTENTS: u32 = 512;
/// A partition of less than 1/128 of a block is nobody's home, since its pages would evict each
/// other however hot they were. Its few frames keep the pages that they get while they are empty.
const MIN_SHARE_BITS: u32 = 7;

/// 2³² divided by the golden ratio. Multiplying by it spreads any range of extents evenly.
const GOLDEN: u32 = 0x9E37_79B9;

/// The homes in a pool of one size. A resize may change them at any time, since a page that is away
/// from home only loses its ghost.
#[derive(Clone, Copy)]
pub(super) struct Homes {
    frames: u32,
    block_bits: u32,
    extent_bits: u32,
    /// Every partition has this many blocks, and the first ones have the `frames` beyond those.
    rounds: u32,
    blocks_in_rounds: u32,
}

impl Homes {
    #[inline(always)]
    pub(super) fn new(frames: u32, partitions: u32, block_bits: u32, rounds: u32) -> Self {
        let (block, last) = (1 << block_bits, frames & !(!0 << block_bits));
        let is_last_too_small = rounds == 0 && frames > block && last < block >> MIN_SHARE_BITS;
        let share = (rounds.max(1) << block_bits).min(frames);
        Self {
            frames: if is_last_too_small { frames - last } else { frames },
            block_bits,
            extent_bits: (share / MIN_EXTENTS).max(1).ilog2().min(MAX_EXTENT_BITS),
            rounds,
            blocks_in_rounds: rounds * partitions,
        }
    }

    #[inline(always)]
    pub(super) fn of(self, bucket: usize) -> usize {
        let hash = (bucket as u32 >> self.extent_bits).wrapping_mul(GOLDEN);
        let point = ((u64::from(hash) * u64::from(self.frames)) >> u32::BITS) as u32;
        let block = point >> self.block_bits;
        block.checked_sub(self.blocks_in_rounds).unwrap_or_else(|| block / self.rounds) as usize
    }
}
