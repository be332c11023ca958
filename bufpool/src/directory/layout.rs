//! How the frames are divided among the partitions.
//!
//! Blocks of frames are dealt to the partitions in turn. A frame therefore never changes its
//! partition, and a resize adds or removes only the last frames of each. A partition's policy sees
//! its frames under *local* numbers, which count from 0.

use crate::id::FrameId;

/// A block has 2⁴ frames, so that pages which are loaded together lie together in memory.
const BLOCK_BITS: u32 = 4;
/// Partitions of fewer frames than this get single frames, which keeps their sizes even.
const MIN_FRAMES_FOR_BLOCKS: usize = 256;

pub(super) struct Layout {
    partitions: usize,
    block_bits: u32,
    /// 2⁶³ divided by `partitions`, rounded up. Multiplying by it is faster than dividing.
    reciprocal: u64,
    first_spare: FrameId,
}

impl Layout {
    pub(super) fn new(partitions: usize, frames: usize, max_frames: usize) -> Self {
        Self {
            partitions,
            block_bits: if frames / partitions < MIN_FRAMES_FOR_BLOCKS { 0 } else { BLOCK_BITS },
            reciprocal: (1u64 << 63).div_ceil(partitions as u64),
            first_spare: max_frames,
        }
    }

    /// The number of partitions. The spare frames form one more, whose index is this number.
    #[inline]
    pub(super) fn partitions(&self) -> usize {
        self.partitions
    }

    /// How many partitions have a frame in a pool of `frames`. They are the first ones.
    pub(super) fn in_use(&self, frames: usize) -> usize {
        frames.div_ceil(1 << self.block_bits).min(self.partitions)
    }

    /// How many frames `partition` has in a pool of `frames`.
    pub(super) fn share(&self, partition: usize, frames: usize) -> usize {
        let (block, round) = (1 << self.block_bits, self.partitions << self.block_bits);
        frames / round * block + (frames % round).saturating_sub(partition * block).min(block)
    }

    /// The partition of `frame`, and its local number there.
    #[inline]
    pub(super) fn locate(&self, frame: FrameId) -> (usize, FrameId) {
        if let Some(spare) = frame.checked_sub(self.first_spare) {
            return (self.partitions, spare);
        }
        let block = frame >> self.block_bits;
        let round = ((block as u128 * u128::from(self.reciprocal)) >> 63) as usize;
        (block - round * self.partitions, frame - ((block - round) << self.block_bits))
    }

    /// Converts the local numbers of `partition` to frames.
    pub(super) fn numbering(&self, partition: usize) -> Numbering {
        let block_mask = !0 << self.block_bits;
        if partition == self.partitions {
            Numbering { first: self.first_spare, block_mask, others: 0 }
        } else {
            let first = partition << self.block_bits;
            Numbering { first, block_mask, others: self.partitions - 1 }
        }
    }
}

/// The frames of one partition.
#[derive(Clone, Copy)]
pub(super) struct Numbering {
    first: FrameId,
    block_mask: usize,
    /// The blocks of other partitions that lie between two blocks of this one.
    others: usize,
}

impl Numbering {
    #[inline(always)]
    pub(super) fn frame(self, local: FrameId) -> FrameId {
        self.first + local + (local & self.block_mask) * self.others
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_partitions_number_each_frame_once_at_any_size() {
        for (partitions, frames) in [(1, 5), (3, 2), (4, 1000), (7, 5000), (256, 70_001)] {
            let layout = Layout::new(partitions, frames, 1 << 30);
            for size in [1, frames / 2 + 1, frames, 3 * frames] {
                let mut next = vec![0; partitions];
                for frame in 0..size {
                    let (partition, local) = layout.locate(frame);
                    assert_eq!(local, next[partition]);
                    assert_eq!(layout.numbering(partition).frame(local), frame);
                    next[partition] += 1;
                }
                assert!((0..partitions).all(|it| layout.share(it, size) == next[it]));
                assert_eq!(layout.in_use(size), next.partition_point(|&count| count > 0));
            }
            for frame in (1 << 30) - 600..(1 << 30) + 64 {
                let (partition, local) = layout.locate(frame);
                assert_eq!(layout.numbering(partition).frame(local), frame);
                assert_eq!(partition == partitions, frame >= 1 << 30);
            }
        }
    }
}
