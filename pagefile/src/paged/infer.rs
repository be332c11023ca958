//! Reconstructs the header from the pages, when both copies of the header are destroyed.
//!
//! A trailer has its page number, which together with its offset determines the page size. The
//! stored checksum of a page, XOR the CRC of its bytes, is the low half of the file id. An
//! allocation map gives the high half in the same way. This module calls such a half a key.

use std::collections::HashSet;
use std::hash::Hash;

use super::block_pair::{BlockPair, Read, read_blocks};
use super::header::Header;
use super::layout::{BLOCK_SIZE, Layout, MAX_PAGES, first_page, group_count, group_of};
use super::states::{State, pages_in};
use super::trailer::{COUNTER_MAX, Checksummer, Trailer};
use crate::buffer::AlignedBytes;

const LARGEST_PAGE: usize = 1 << 20;

/// Returns a header that accepts every intact allocation map and no doublewrite copy, because
/// nothing says which copies are current. Returns `None` if no page can be recognised in the first
/// `len` bytes.
pub(super) fn header(read: Read<'_>, len: u64, damaged_headers: &BlockPair) -> Option<Header> {
    let claims = damaged_headers.copies().map(Header::claimed_identity);
    let sizes = || (9..=LARGEST_PAGE.ilog2()).map(|shift| 1 << shift);
    let claimed_keys =
        claims.iter().flatten().flat_map(|&(id, _)| sizes().map(move |it| (it, id as u32)));
    let chunks = || (0..len).step_by(LARGEST_PAGE).map(|offset| (offset, read_chunk(read, offset)));
    let keys = chunks().flat_map(|(offset, bytes)| {
        Vec::from_iter(sizes().flat_map(|size| page_keys(&bytes, offset, size)))
    });
    let (page_size, low) = first_confirmed(claimed_keys, keys)?;

    let layout = Layout::new(page_size);
    let last_byte = (0..len.div_ceil(LARGEST_PAGE as u64)).rev().find_map(|index| {
        let offset = index * LARGEST_PAGE as u64;
        Some(offset + read_chunk(read, offset).iter().rposition(|&byte| byte != 0)? as u64)
    })?;
    let page_count = (layout.page_at(last_byte) + 1).min(MAX_PAGES);

    let claim = claims.into_iter().flatten().find(|&(id, _)| id as u32 == low);
    let keys = (0..group_count(page_count)).flat_map(|group| {
        BlockPair::of_map(read, layout, group).copies().map(|block| key_of(block, group as u64))
    });
    let high = first_confirmed(claim.map(|(id, _)| (id >> 32) as u32), keys.flatten());
    let file_id = u64::from(high.unwrap_or_default()) << 32 | u64::from(low);
    let mut header = Header::new(file_id, page_size, claim.unwrap_or_default().1);
    (header.generation, header.low_water_mark) = (COUNTER_MAX / 2 - 1, COUNTER_MAX / 2 - 1);
    (0..group_count(page_count)).for_each(|group| header.include(first_page(group)));
    header.include(page_count - 1);
    // The last allocation map also lists the pages that are blank, zeroed or truncated.
    let group = group_of(page_count - 1);
    if let Some(map) = BlockPair::of_map(read, layout, group).choose_map(&header, group) {
        let pages =
            [State::Blank, State::Written].map(|it| pages_in(&map.value.0, group, it).last());
        pages.into_iter().flatten().for_each(|page| header.include(page.min(MAX_PAGES - 1)));
    }
    Some(header)
}

fn read_chunk(read: Read<'_>, offset: u64) -> AlignedBytes {
    let mut bytes = AlignedBytes::zeroed(LARGEST_PAGE);
    read_blocks(read, &mut bytes, offset, BLOCK_SIZE);
    bytes
}

/// Assumes that pages have `size` bytes, and returns the key of each block whose page number then
/// matches its offset.
fn page_keys(bytes: &[u8], offset: u64, size: usize) -> impl Iterator<Item = (usize, u32)> {
    bytes.chunks(size).zip((offset..).step_by(size)).filter_map(move |(block, at)| {
        let number = Trailer::unchecked(block).number;
        let key = (Layout::new(size).page_offset(number) == at).then(|| key_of(block, number));
        Some((size, key??))
    })
}

/// Returns the key with which `block` has a valid trailer for page or group `number`, if there is
/// one.
fn key_of(block: &[u8], number: u64) -> Option<u32> {
    let key = Checksummer::key_of(block);
    Checksummer::for_pages(key.into()).check(block, number).is_ok().then_some(key)
}

/// Returns the first key that occurs twice, or that is also `claimed` by a damaged header. Every
/// block matches some key, but random damage is very unlikely to produce the same key twice.
fn first_confirmed<K: Copy + Eq + Hash>(
    claimed: impl IntoIterator<Item = K>,
    keys: impl IntoIterator<Item = K>,
) -> Option<K> {
    let mut seen: HashSet<K> = claimed.into_iter().collect();
    keys.into_iter().find(|&key| !seen.insert(key))
}
