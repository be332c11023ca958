//! What every part of an open page file shares, and needs no lock for.

use super::layout::Layout;
use super::seal::Seal;
use super::states::{State, States};
use crate::buffer::AlignedBytes;
use crate::device::{BATCH_MAX, Block, Disk, Failure};
use crate::{Error, ErrorKind, Result, limits};

/// How much is read at once when going through many pages: enough for a disk's full speed.
const SCAN_BYTES: usize = 1 << 20;

pub(super) struct Core {
    pub(super) disk: Disk,
    pub(super) layout: Layout,
    pub(super) seal: Seal,
    pub(super) states: States,
}

impl Core {
    pub(super) fn page_size(&self) -> usize {
        self.layout.page_size()
    }

    /// The state of `page`, unless it is free or out of range.
    #[inline]
    pub(super) fn allocated_state(&self, page: u64) -> Result<State> {
        match self.states.get(page) {
            State::Free => Err(self.not_allocated(page)),
            state => Ok(state),
        }
    }

    #[cold]
    fn not_allocated(&self, page: u64) -> Error {
        match self.states.page_count() {
            count if page >= count => limits::out_of_range(page, count),
            _ => Error::new(ErrorKind::NotAllocated, "the page is free").with_page(page),
        }
    }

    /// Names the one of `pages` at which a transfer stopped.
    pub(super) fn blame(&self, failure: Failure, pages: impl Iterator<Item = u64>) -> Error {
        let page = pages.filter(|&page| self.layout.page_offset(page) <= failure.offset).max();
        page.into_iter().fold(failure.into(), Error::with_page)
    }

    /// Shows `visit` the index and the bytes of the page at each of the ascending `offsets`.
    pub(super) fn scan(&self, offsets: &[u64], mut visit: impl FnMut(usize, &[u8])) -> Result<()> {
        let page_size = self.page_size();
        let step = (SCAN_BYTES / page_size).min(BATCH_MAX);
        let mut buffer = AlignedBytes::zeroed(step.min(offsets.len()) * page_size);
        for (round, offsets) in offsets.chunks(step).enumerate() {
            let places = offsets.iter().zip(buffer.chunks_mut(page_size));
            let mut blocks: Vec<_> =
                places.map(|(&offset, bytes)| Block { offset, bytes }).collect();
            self.disk.read(&mut blocks)?;
            for (index, block) in blocks.iter().enumerate() {
                visit(round * step + index, block.bytes);
            }
        }
        Ok(())
    }
}
