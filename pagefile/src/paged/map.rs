//! Map blocks: the stored form of a group's states.

use super::header::Header;
use super::layout::{BLOCK_SIZE, GROUP_WORDS, Layout};
use super::seal::{Seal, Trailer, put, u64_at};
use super::states::{Word, Words};
use crate::Result;
use crate::buffer::AlignedBytes;
use crate::device::Disk;

pub(super) fn encode(words: &Words, file_id: u64, group: usize, generation: u64) -> AlignedBytes {
    let mut block = AlignedBytes::zeroed(BLOCK_SIZE);
    for (index, word) in words.iter().enumerate() {
        put(&mut block, index * 8, &word.0.to_le_bytes());
    }
    let trailer = Trailer { lsn: 0, version: generation, number: group as u64 };
    Seal::for_maps(file_id).close(&mut block, trailer);
    block
}

pub(super) fn decode(block: &[u8]) -> Words {
    let mut words = [Word::default(); GROUP_WORDS];
    words.iter_mut().zip(block.chunks(8)).for_each(|(word, bytes)| word.0 = u64_at(bytes, 0));
    words
}

/// Writes both copies of a map, in a file that is being made.
pub(super) fn write_pair(
    disk: &Disk,
    layout: Layout,
    header: &Header,
    group: usize,
    words: &Words,
) -> Result<()> {
    let block = encode(words, header.file_id, group, header.generation);
    (0..2).try_for_each(|copy| disk.write_at(&block, layout.map_offset(group, copy)))
}
