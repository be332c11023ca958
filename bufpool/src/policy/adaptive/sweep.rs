//! The order in which frames are considered for eviction.

use std::ops::Range;

use crate::policy::FrameId;

/// The records of this many frames fill a cache line.
const BLOCK_FRAMES: usize = 8;
/// 32 frames a round. Twice as many save 0.05% of the misses, and half as many cost 0.2%.
const BLOCKS_PER_ROUND: usize = 4;
pub(super) const ROUND_FRAMES: usize = BLOCK_FRAMES * BLOCKS_PER_ROUND;
/// A stride of this share of a lap spreads any run of blocks most evenly.
const GOLDEN_SECTION: f64 = 0.618_033_988_75;

/// Visits each block of frames once a lap, in a scattered order, because neighbours were often
/// loaded together and are alike. A copy foretells the original.
#[derive(Clone)]
pub(super) struct Sweep {
    frames: usize,
    blocks: usize,
    stride: usize,
    block: usize,
}

impl Sweep {
    pub(super) fn new(frames: usize, seed: u64) -> Self {
        let blocks = frames.div_ceil(BLOCK_FRAMES);
        let mut stride = (blocks as f64 * GOLDEN_SECTION) as usize;
        while common_divisor(stride, blocks) != 1 {
            stride += 1;
        }
        Self { frames, blocks, stride, block: (seed % blocks as u64) as usize }
    }

    /// The whole rounds in a lap. They have no frame in common.
    pub(super) fn rounds(&self) -> usize {
        (self.blocks / BLOCKS_PER_ROUND).max(1)
    }

    /// The blocks of the next round.
    pub(super) fn round(&mut self) -> impl Iterator<Item = Range<FrameId>> {
        (0..BLOCKS_PER_ROUND.min(self.blocks)).map(|_| self.next_block())
    }

    /// Every frame once, going on from here.
    pub(super) fn lap(&mut self) -> impl Iterator<Item = FrameId> {
        (0..self.blocks).flat_map(|_| self.next_block())
    }

    fn next_block(&mut self) -> Range<FrameId> {
        let start = self.block * BLOCK_FRAMES;
        self.block += self.stride;
        if self.block >= self.blocks {
            self.block -= self.blocks;
        }
        start..self.frames.min(start + BLOCK_FRAMES)
    }
}

fn common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { common_divisor(b, a % b) }
}
