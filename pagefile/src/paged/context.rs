//! The state that all parts of an open page file share, and that they can read without a lock.

use super::layout::Layout;
use super::states::{State, States};
use super::trailer::Checksummer;
use crate::backend::TransferError;
use crate::buffer::AlignedBytes;
use crate::device::{Block, DiskFile, READ_MAX, ReadFrom};
use crate::{Error, ErrorKind, Result, limits};

/// The size of one read in a scan of many pages. It is large enough for a disk to reach full speed.
pub(super) const SCAN_BYTES: usize = 1 << 20;

pub(super) struct FileContext {
    pub(super) disk: DiskFile,
    pub(super) layout: Layout,
    pub(super) checksummer: Checksummer,
    pub(super) states: States,
}

impl FileContext {
    pub(super) fn page_size(&self) -> usize {
        self.layout.page_size()
    }

    /// Returns the state of `page`, or an error if the page is free or out of range.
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

    /// Converts a transfer error into an error that names the page at which the transfer stopped.
    pub(super) fn error_at_page(
        &self,
        failure: TransferError,
        pages: impl Iterator<Item = u64>,
    ) -> Error {
        let page = pages.filter(|&page| self.layout.page_offset(page) <= failure.offset).max();
        page.into_iter().fold(failure.into(), Error::with_page)
    }

    /// Calls `visit` for each of the ascending `pages`, with the stored bytes or with the read
    /// error.
    pub(super) fn scan(&self, pages: &[u64], mut visit: impl FnMut(u64, Result<&[u8]>)) {
        let page_size = self.page_size();
        let step = (SCAN_BYTES / page_size).min(READ_MAX);
        let mut buffer = AlignedBytes::zeroed(step.min(pages.len()) * page_size);
        for pages in pages.chunks(step) {
            let offsets = pages.iter().map(|&page| self.layout.page_offset(page));
            let places = offsets.zip(buffer.chunks_mut(page_size));
            let mut blocks: Vec<_> =
                places.map(|(offset, bytes)| Block { offset, bytes }).collect();
            // If the batch fails, read the pages one by one to find out which are unreadable.
            let is_read = self.disk.read(&mut blocks, ReadFrom::Anywhere).is_ok();
            for (&page, Block { offset, bytes }) in pages.iter().zip(blocks) {
                let read =
                    if is_read { Ok(()) } else { self.disk.read_at(bytes, offset).map(drop) };
                visit(page, read.map(|()| &*bytes));
            }
        }
    }
}
