//! Reading and writing the pages of a page file.

use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;

use super::PageFile;
use super::states::State;
use super::trailer::{Checksummer, Corruption, Trailer};
use crate::device::{Block, READ_MAX, ReadFrom, StoredPage};
use crate::{Error, ErrorKind, PageRead, PageWrite, PendingRead, Result, limits};

impl PageFile {
    #[inline]
    pub(super) fn read_one(&self, page: &mut PageRead<'_>) -> Result<()> {
        if !self.needs_reading(page, ReadFrom::Anywhere)? {
            return Ok(());
        }
        let read =
            self.context.disk.read_at(page.bytes, self.context.layout.page_offset(page.number));
        read.map_err(|error| error.with_page(page.number))?;
        self.verify_trailer(page)
    }

    /// Returns whether it has read the page, which it does only if that needs no waiting.
    #[inline]
    pub(super) fn read_one_cached(&self, page: &mut PageRead<'_>) -> Result<bool> {
        if !self.needs_reading(page, ReadFrom::Cache)? {
            return Ok(true);
        }
        let offset = self.context.layout.page_offset(page.number);
        Ok(self.context.disk.read_cached_at(page.bytes, offset)
            && self.verify_trailer(page).is_ok())
    }

    /// Starts or completes `read`, or drops it if it needs more than a plain transfer.
    pub(super) fn start_one(&self, mut read: Box<dyn PendingRead>) {
        let (context, number, len) = (&self.context, read.number(), self.page_size());
        if !context.disk.can_start_reads() || self.doublewrite.has_repair_images() {
            return;
        }
        match context.states.get(number) {
            State::Written => {
                let (offset, key) = (context.layout.page_offset(number), context.checksummer.0);
                let page = StoredPage { number, offset, len, key, lsn_if_intact };
                context.disk.start_read(page, read);
            }
            State::Blank if read.bytes().len() == len => {
                read.bytes().fill(0);
                read.complete(Ok(0));
            }
            _ => {}
        }
    }

    /// Returns whether it has read the pages, which it always has if it may wait.
    #[inline(never)] // Keeps the batch's large stack frame out of single reads.
    pub(super) fn read_batch(&self, pages: &mut [PageRead<'_>], source: ReadFrom) -> Result<bool> {
        let mut is_stored = [false; READ_MAX];
        let read = {
            let mut blocks = const { ArrayVec::<_, READ_MAX>::new_const() };
            for (page, is_stored) in pages.iter_mut().zip(&mut is_stored) {
                *is_stored = self.needs_reading(page, source)?;
                if *is_stored {
                    let offset = self.context.layout.page_offset(page.number);
                    blocks.push(Block { offset, bytes: &mut *page.bytes });
                }
            }
            self.context.disk.read(&mut blocks, source)
        };
        let count = read.map_err(|failure| {
            self.context.error_at_page(failure, pages.iter().map(|page| page.number))
        })?;
        let expected = is_stored.iter().filter(|&&is_stored| is_stored).count() * self.page_size();
        if source == ReadFrom::Cache && count < expected as u64 {
            return Ok(false);
        }
        let mut stored = pages.iter_mut().zip(&is_stored).filter(|&(_, &is_stored)| is_stored);
        stored.try_for_each(|(page, _)| self.verify_trailer(page)).map(|()| true)
    }

    /// Checks the request, and completes it if that needs no I/O. Returns whether the page must
    /// still be read from the file. A caller that reads from the cache has ruled out repair images.
    #[inline]
    fn needs_reading(&self, page: &mut PageRead<'_>, source: ReadFrom) -> Result<bool> {
        limits::check_buffer(page.number, page.bytes, self.page_size())?;
        match self.context.allocated_state(page.number)? {
            State::Written if source == ReadFrom::Cache => Ok(true),
            State::Written if self.doublewrite.read_repair_image(page.number, page.bytes) => {
                self.verify_trailer(page).map(|()| false)
            }
            State::Written => Ok(true),
            State::Lost => Err(damaged(page.number, Corruption::Lost)),
            _ => {
                page.bytes.fill(0);
                page.lsn = 0;
                Ok(false)
            }
        }
    }

    #[inline]
    fn verify_trailer(&self, page: &mut PageRead<'_>) -> Result<()> {
        let checked = self.context.checksummer.check(page.bytes, page.number);
        page.lsn = checked.map_err(|corruption| self.explain(page.number, corruption))?.lsn;
        Ok(())
    }

    #[cold]
    fn explain(&self, page: u64, corruption: Corruption) -> Error {
        let end = self.context.layout.file_len(page + 1);
        let is_truncated = self.context.disk.len().is_ok_and(|len| len < end);
        damaged(page, if is_truncated { Corruption::Truncated } else { corruption })
    }

    pub(super) fn check_writes(&self, pages: &[PageWrite<'_>]) -> Result<()> {
        limits::check_ascending(pages)?;
        pages.iter().try_for_each(|page| {
            limits::check_buffer(page.number, page.bytes, self.page_size())?;
            self.context.allocated_state(page.number).map(drop)
        })
    }

    pub(super) fn write_batch(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        let context = &self.context;
        let _no_commit_begins = self.writing.read();
        let version = self.next_batch_number.fetch_add(1, Relaxed);
        for page in pages.iter_mut() {
            context
                .checksummer
                .write_trailer(page.bytes, Trailer { lsn: page.lsn, version, number: page.number });
        }
        self.doublewrite.write(context, pages, self.protects_pages)?;
        if pages.iter().any(|page| context.states.get(page.number) != State::Written) {
            let mut allocator = self.allocator.lock();
            pages.iter().for_each(|page| allocator.mark_written(context, page.number));
        }
        Ok(())
    }
}

fn lsn_if_intact(page: &StoredPage, bytes: &[u8]) -> Option<u64> {
    Checksummer(page.key).check(bytes, page.number).ok().map(|trailer| trailer.lsn)
}

#[cold]
pub(super) fn damaged(page: u64, corruption: Corruption) -> Error {
    let message =
        format!("damaged: {corruption}; overwrite the page or restore the file from a backup");
    Error::new(ErrorKind::Corrupt, message).with_page(page)
}
