//! How the frames are divided among the partitions.
//!
//! Blocks of frames are dealt to the partitions in turn. A frame therefore never changes its
//! partition, and a resize adds or removes only the last frames of each. A partition's policy sees
//! its frames under *local* numbers, which count from 0.

use super::homes::Homes;
use crate::id::FrameId;

/// A frame's header has one byte for its partition.
pub(crate) const MAX_PARTITIONS: usize = 1 << u8::BITS;

/// By default a partition is one block of 2¹⁵ frames, so a pool gains and loses partitions as it is
/// resized. That size bounds the holds of a lock that grow with its partition.
const WHOLE_PARTITION_BITS: u32 = 15;
/// A pool that has a few such blocks, but fewer than this many for each core, halves them.
const PARTITIONS_PER_CORE: usize = 4;
const MIN_BLOCKS_TO_HALVE: usize = 4;

/// A given number of partitions get blocks of 2⁴ frames, so that they are equal at any size, while
/// pages that are loaded together still lie together in memory.
const SMALL_BLOCK_BITS: u32 = 4;
/// If those partitions have fewer frames than this, a block is a single frame.
const MIN_FRAMES_FOR_BLOCKS: usize = 256;

pub(super) struct Layout {
    partitions: usize,
    block_bits: u32,
    /// 2⁶³ divided by `partitions`, rounded up. Multiplying by it is faster than dividing.
    reciprocal: u64,
    first_spare: FrameId,
}

impl Layout {
    pub(super) fn new(partitions: Option<usize>, frames: usize, max_frames: usize) -> Self {
        let block_bits = match partitions {
            Some(partitions) if frames / partitions < MIN_FRAMES_FOR_BLOCKS => 0,
            Some(_) => SMALL_BLOCK_BITS,
            None => default_block_bits(frames),
        };
        let partitions =
            partitions.unwrap_or(max_frames.div_ceil(1 << block_bits).min(MAX_PARTITIONS));
        let reciprocal = (1u64 << 63).div_ceil(partitions as u64);
        Self { partitions, block_bits, reciprocal, first_spare: max_frames }
    }

    /// How often the dealing has gone round all the partitions when it comes to `block`.
    #[inline(always)]
    fn round_of(&self, block: usize) -> usize {
        ((block as u128 * u128::from(self.reciprocal)) >> 63) as usize
    }

    #[inline(always)]
    pub(super) fn homes(&self, frames: usize) -> Homes {
        let rounds = self.round_of(frames >> self.block_bits);
        Homes::new(frames as u32, self.partitions as u32, self.block_bits, rounds as u32)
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
        let round = self.round_of(block);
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

fn default_block_bits(frames: usize) -> u32 {
    let blocks = frames >> WHOLE_PARTITION_BITS;
    let cores = || std::thread::available_parallelism().map_or(1, usize::from);
    let halves = blocks >= MIN_BLOCKS_TO_HALVE && blocks < PARTITIONS_PER_CORE * cores();
    WHOLE_PARTITION_BITS - u32::from(halves)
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
    fn a_range_of_pages_is_dealt_out_in_proportion_to_the_frames() {
        for (partitions, frames) in [(Some(4), 17), (Some(4), 50), (Some(7), 5000), (None, 80_000)]
        {
            let layout = Layout::new(partitions, 8192, 1 << 20);
            let mut pages = vec![0usize; layout.partitions()];
            (0..100 * frames).for_each(|bucket| pages[layout.homes(frames).of(bucket)] += 1);
            for (partition, pages) in pages.into_iter().enumerate() {
                let expected = 100 * layout.share(partition, frames);
                assert!(pages.abs_diff(expected) <= 2 + expected / 100, "{pages} of {frames}");
            }
        }
        let layout = Layout::new(None, 32_770, 32_770);
        assert!((0..1 << 22).all(|bucket| layout.homes(32_770).of(bucket) == 0));
    }

    #[test]
    fn the_partitions_number_each_frame_once_at_any_size() {
        let given = [(1, 5), (3, 2), (4, 1000), (7, 5000), (256, 70_001)];
        for (partitions, frames) in
            given.map(|(it, frames)| (Some(it), frames)).into_iter().chain([(None, 70_001)])
        {
            let layout = Layout::new(partitions, frames, 1 << 30);
            let partitions = layout.partitions();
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
