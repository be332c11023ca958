//! Reserves the file's disk space. Allocating a page reserves its blocks, and those of the maps and
//! slots that it needs. A full disk therefore fails `allocate`, and never a write or a commit.

use std::ops::Range;

use super::FileContext;
use super::header::Header;
use super::states::{State, pages_in};
use crate::Result;

/// When the file grows, it preallocates an extra eighth, because each change of length stalls
/// direct I/O.
const GROWTH_DIVISOR: u64 = 8;

/// The maximum preallocation. With steps of this size, the stalls are too rare to matter.
const GROWTH_MAX: u64 = 64 << 20;

/// A page that is allocated further than this past the end leaves a hole before it.
const GAP_MAX: u64 = 4 << 20;

pub(super) struct DiskSpace {
    /// The file is at least this long.
    len: u64,
    /// Every byte from this offset to the end of the file has disk space. Below it, free pages may
    /// be holes.
    reserved_from: u64,
}

impl DiskSpace {
    pub(super) fn new(len: u64) -> Self {
        Self { len, reserved_from: 0 }
    }

    /// Reserves the slots and blank pages of a file that has holes, such as a sparse copy. A
    /// failure to reserve is ignored, because the file must still open on a full disk.
    pub(super) fn fill_holes(&mut self, context: &FileContext, header: &Header) -> Result<()> {
        if !context.disk.has_holes()? {
            return Ok(());
        }
        self.reserved_from = self.len;
        let groups = header.groups_with_maps().filter(|&group| !context.states.is_uniform(group));
        let blank =
            groups.flat_map(|group| pages_in(&context.states.words(group), group, State::Blank));
        let mut needed = context.layout.extents_of(blank);
        context.layout.slot_areas(header.page_count).for_each(|area| needed.insert(area));
        _ = needed.iter(0..self.len).try_for_each(|bytes| context.disk.reserve(bytes));
        if !context.disk.has_holes()? {
            self.reserved_from = 0;
        }
        Ok(())
    }

    /// Reserves the space that is needed to allocate the free `page` in the file that `header`
    /// describes.
    pub(super) fn reserve_for(
        &mut self,
        context: &FileContext,
        header: &Header,
        page: u64,
    ) -> Result<()> {
        let layout = context.layout;
        if layout.file_len(page + 1) > self.len {
            self.grow(context, page)?;
        }
        if self.reserved_from == 0 {
            return Ok(());
        }
        self.fill(context, layout.page_bytes(page))?;
        if header.has_map_for(page)
            && layout.slot_count(page + 1) <= layout.slot_count(header.page_count)
        {
            return Ok(());
        }
        let mut grown = header.clone();
        grown.include(page);
        let maps = grown.maps_added_since(header).map(|group| layout.map_bytes(group));
        maps.chain(layout.slot_areas(grown.page_count))
            .try_for_each(|bytes| self.fill(context, bytes))
    }

    fn fill(&self, context: &FileContext, bytes: Range<u64>) -> Result<()> {
        if bytes.start < self.reserved_from { context.disk.reserve(bytes) } else { Ok(()) }
    }

    fn grow(&mut self, context: &FileContext, page: u64) -> Result<()> {
        let before_page = context.layout.file_len(page);
        if before_page > self.len + GAP_MAX {
            let end = context.layout.file_len(page + 1);
            context.disk.reserve(before_page..end)?;
            *self = Self { len: end, reserved_from: before_page };
            return Ok(());
        }
        let mut ahead = ((page + 1) / GROWTH_DIVISOR).min(GROWTH_MAX / context.page_size() as u64);
        loop {
            let end = context.layout.file_len(page + 1 + ahead);
            match context.disk.reserve(self.len..end) {
                Ok(()) => break self.len = end,
                Err(_) if ahead > 0 => ahead /= GROWTH_DIVISOR,
                Err(error) => return Err(error),
            }
        }
        Ok(())
    }

    /// Releases the disk space past `page_count` pages.
    pub(super) fn shrink(&mut self, context: &FileContext, page_count: u64) -> Result<()> {
        let len = context.layout.file_len(page_count);
        if len < self.len {
            *self = Self { len, reserved_from: self.reserved_from.min(len) };
            context.disk.set_len(len)?;
        }
        Ok(())
    }
}
