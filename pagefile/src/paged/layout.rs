//! The offsets of the parts of a page file.

use std::ops::Range;

use crate::extents::Extents;

/// The size of a header or map block. Each has two copies, side by side.
pub(super) const BLOCK_SIZE: usize = 4096;

/// The number of words in a map block. They leave 32 bytes, which include the trailer.
pub(super) const GROUP_WORDS: usize = 508;

/// A word has two bits for each of its pages.
pub(super) const WORD_PAGES: u64 = 32;

/// The pages that one map block describes.
pub(super) const GROUP_PAGES: u64 = GROUP_WORDS as u64 * WORD_PAGES;

/// A page number must fit in the 32 bits that the trailer has for it.
pub(super) const MAX_PAGES: u64 = 1 << 32;

/// A file has one doublewrite slot for every four to eight pages, so a small file stays small.
const PAGES_PER_SLOT: u64 = 4;

/// This holds two batches of 1,024 pages, so the sync of each batch also frees the slots of the
/// previous batch.
const SLOTS_MAX: u64 = 2048;

/// Limits the doublewrite area for large pages, because opening reads the entire area.
const SLOT_BYTES_MAX: u64 = 32 << 20;

/// This lets a few pages share a sync even in the smallest file.
const SLOTS_MIN: u64 = 16;

/// Lowers `SLOTS_MIN` for large pages, down to two slots of 1 MiB.
const SLOT_BYTES_MIN: u64 = 2 << 20;

#[derive(Clone, Copy, Debug)]
pub(super) struct Layout {
    page_size: u64,
    slots_min: u64,
    slots_max: u64,
}

pub(super) fn group_of(page: u64) -> usize {
    (page / GROUP_PAGES) as usize
}

pub(super) fn group_count(page_count: u64) -> usize {
    page_count.div_ceil(GROUP_PAGES) as usize
}

pub(super) fn first_page(group: usize) -> u64 {
    group as u64 * GROUP_PAGES
}

pub(super) fn header_offset(copy: usize) -> u64 {
    (copy * BLOCK_SIZE) as u64
}

impl Layout {
    pub(super) fn new(page_size: usize) -> Self {
        let page_size = page_size as u64;
        let slots_min = SLOTS_MIN.min(SLOT_BYTES_MIN / page_size);
        Self { page_size, slots_min, slots_max: SLOTS_MAX.min(SLOT_BYTES_MAX / page_size) }
    }

    pub(super) fn page_size(self) -> usize {
        self.page_size as usize
    }

    /// The space for both copies of a block, padded so that every page lies at a multiple of the
    /// page size.
    fn pair_size(self) -> u64 {
        self.page_size.max(2 * BLOCK_SIZE as u64)
    }

    /// How many doublewrite slots lie before `page`.
    fn slots_before(self, page: u64) -> u64 {
        1 << (page / PAGES_PER_SLOT).clamp(self.slots_min, self.slots_max).ilog2()
    }

    /// How many doublewrite slots a file of `page_count` pages has, once it has any page.
    pub(super) fn slot_count(self, page_count: u64) -> usize {
        self.slots_before(page_count.saturating_sub(1)) as usize
    }

    pub(super) fn page_offset(self, page: u64) -> u64 {
        let pairs = group_of(page) as u64 + 2;
        pairs * self.pair_size() + (self.slots_before(page) + page) * self.page_size
    }

    pub(super) fn page_bytes(self, page: u64) -> Range<u64> {
        self.page_offset(page)..self.page_offset(page) + self.page_size
    }

    pub(super) fn extents_of(self, pages: impl Iterator<Item = u64>) -> Extents {
        let mut extents = Extents::default();
        pages.for_each(|page| extents.insert(self.page_bytes(page)));
        extents
    }

    /// The last page that starts at or before `offset`, or page 0.
    pub(super) fn page_at(self, offset: u64) -> u64 {
        (0..MAX_PAGES.ilog2()).rev().fold(0, |page, bit| {
            if self.page_offset(page | 1 << bit) <= offset { page | 1 << bit } else { page }
        })
    }

    /// Returns the byte ranges of adjacent slots in a file of `page_count` pages. A file without
    /// pages still has the first range, because writes after a failed commit may have used it.
    pub(super) fn slot_areas(self, page_count: u64) -> impl Iterator<Item = Range<u64>> {
        let count = self.slot_count(page_count);
        let next = move |slots: &Range<usize>| Some(slots.end..2 * slots.end);
        let areas = std::iter::successors(Some(0..self.slots_min as usize), next);
        areas.take_while(move |slots| slots.end <= count).map(move |slots| {
            let start = self.slot_offset(slots.start);
            start..start + slots.len() as u64 * self.page_size
        })
    }

    /// Returns the byte range of both copies of a group's allocation map.
    pub(super) fn map_bytes(self, group: usize) -> Range<u64> {
        self.map_offset(group, 0)..self.map_offset(group, 2)
    }

    pub(super) fn slot_offset(self, slot: usize) -> u64 {
        let slot = slot as u64;
        let next_page =
            if slot < self.slots_min { 0 } else { (2 * PAGES_PER_SLOT) << slot.ilog2() };
        self.page_offset(next_page) - (self.slots_before(next_page) - slot) * self.page_size
    }

    pub(super) fn map_offset(self, group: usize, copy: usize) -> u64 {
        let start = if group == 0 { self.pair_size() } else { self.file_len(first_page(group)) };
        start + (copy * BLOCK_SIZE) as u64
    }

    /// The length of a file of `page_count` pages.
    pub(super) fn file_len(self, page_count: u64) -> u64 {
        match page_count.checked_sub(1) {
            Some(last) => self.page_offset(last) + self.page_size,
            None => 2 * BLOCK_SIZE as u64,
        }
    }
}

const _: () = assert!(SLOTS_MAX * PAGES_PER_SLOT < GROUP_PAGES, "all slots lie in the first group");

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_parts_tile_the_file_at_every_page_size() {
        for layout in (9..=20).map(|shift| Layout::new(1 << shift)) {
            for count in [1, 64, 65, 4096, 8193, GROUP_PAGES, GROUP_PAGES + 1, 3 * GROUP_PAGES] {
                let (pair, page) = (layout.pair_size(), layout.page_size);
                let mut parts = vec![(0, pair)];
                parts.extend((0..group_count(count)).map(|g| (layout.map_offset(g, 0), pair)));
                parts.extend((0..layout.slot_count(count)).map(|s| (layout.slot_offset(s), page)));
                parts.extend((0..count).map(|number| (layout.page_offset(number), page)));
                parts.sort_unstable();
                let slots = layout.slot_areas(count).flat_map(|area| area.step_by(page as usize));
                assert!(slots.eq((0..layout.slot_count(count)).map(|s| layout.slot_offset(s))));
                assert_eq!(layout.page_at(layout.file_len(count) - 1), count - 1);
                let end = parts.iter().try_fold(0, |end, &(at, len)| (at == end).then(|| at + len));
                assert_eq!(end, Some(layout.file_len(count)), "{layout:?}, {count} pages");
            }
        }
    }
}
