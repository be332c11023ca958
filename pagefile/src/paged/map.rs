//! Map blocks: the stored form of a group's states.

use std::array;

use super::layout::BLOCK_SIZE;
use super::seal::{Seal, Trailer, put, u64_at};
use super::states::{Word, Words};
use crate::buffer::AlignedBytes;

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
    array::from_fn(|index| Word(u64_at(block, index * 8)))
}
