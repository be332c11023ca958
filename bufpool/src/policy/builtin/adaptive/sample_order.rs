//! The order in which frames are sampled.

use std::ops::Range;

use crate::id::FrameId;

/// A block has this many frames, whose records fill one CPU cache line.
pub(super) const BLOCK_FRAMES: usize = 8;
/// A stride of this fraction of the blocks spreads any run of samples most evenly.
const GOLDEN_SECTION: f64 = 0.618_033_988_75;

/// Visits each block of frames once in each pass, a few blocks (one round) at a time. The order is
/// scattered, because adjacent frames were often loaded together and hold similar pages. The order
/// is deterministic, so a clone predicts the rounds that will come next.
#[derive(Clone)]
pub(super) struct SampleOrder {
    frames: usize,
    blocks: usize,
    blocks_per_round: usize,
    stride: usize,
    block: usize,
}

impl SampleOrder {
    pub(super) fn new(frames: usize, blocks_per_round: usize, seed: u64) -> Self {
        let blocks = frames.div_ceil(BLOCK_FRAMES);
        let mut stride = (blocks as f64 * GOLDEN_SECTION) as usize;
        while greatest_common_divisor(stride, blocks) != 1 {
            stride += 1;
        }
        let blocks_per_round = blocks_per_round.min(blocks);
        Self { frames, blocks, blocks_per_round, stride, block: (seed % blocks as u64) as usize }
    }

    /// The number of complete rounds in a pass. These rounds have no frame in common.
    pub(super) fn rounds(&self) -> usize {
        self.blocks / self.blocks_per_round
    }

    /// The number of rounds between two visits to the same frame.
    pub(super) fn rounds_per_pass(&self) -> f64 {
        self.blocks as f64 / self.blocks_per_round as f64
    }

    /// The blocks of the next round.
    pub(super) fn round(&mut self) -> impl Iterator<Item = Range<FrameId>> {
        (0..self.blocks_per_round).map(|_| self.next_block())
    }

    /// Every frame once, starting from the current position.
    pub(super) fn full_pass(&mut self) -> impl Iterator<Item = FrameId> {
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

fn greatest_common_divisor(a: usize, b: usize) -> usize {
    if b == 0 { a } else { greatest_common_divisor(b, a % b) }
}
