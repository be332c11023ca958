//! The allocation map, which stores the states of a group's pages in one block.

use super::header::Header;
use super::layout::{BLOCK_SIZE, GROUP_WORDS, Layout};
use super::states::{Word, Words};
use super::trailer::{Checksummer, Trailer, put, u64_at};
use crate::Result;
use crate::buffer::AlignedBytes;
use crate::device::DiskFile;

pub(super) fn encode(words: &Words, file_id: u64, group: usize, generation: u64) -> AlignedBytes {
    let mut block = AlignedBytes::zeroed(BLOCK_SIZE);
    for (index, word) in words.iter().enumerate() {
        put(&mut block, index * 8, &word.0.to_le_bytes());
    }
    let trailer = Trailer { lsn: 0, version: generation, number: group as u64 };
    Checksummer::for_maps(file_id).write_trailer(&mut block, trailer);
    block
}

pub(super) fn decode(block: &[u8]) -> Words {
    let mut words = [Word::default(); GROUP_WORDS];
    words.iter_mut().zip(block.chunks(8)).for_each(|(word, bytes)| word.0 = u64_at(bytes, 0));
    words
}

/// Writes both copies of a map, in a file that is being created.
pub(super) fn write_pair(
    disk: &DiskFile,
    layout: Layout,
    header: &Header,
    group: usize,
    words: &Words,
) -> Result<()> {
    let block = encode(words, header.file_id, group, header.generation);
    (0..2).try_for_each(|copy| disk.write_at(&block, layout.map_offset(group, copy)))
}
