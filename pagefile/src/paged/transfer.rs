//! Reading and writing the pages of a page file.

use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;

use super::PageFile;
use super::seal::{Flaw, Trailer};
use super::states::State;
use crate::device::{Block, READ_MAX};
use crate::{Error, ErrorKind, PageRead, PageWrite, Result, limits};

impl PageFile {
    #[inline]
    pub(super) fn read_one(&self, page: &mut PageRead<'_>) -> Result<()> {
        if !self.needs_reading(page)? {
            return Ok(());
        }
        let read = self.core.disk.read_at(page.bytes, self.core.layout.page_offset(page.number));
        read.map_err(|error| error.with_page(page.number))?;
        self.unseal(page)
    }

    #[inline(never)] // Keeps the batch's large stack frame out of single reads.
    pub(super) fn read_batch(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        let mut is_stored = [false; READ_MAX];
        let read = {
            let mut blocks = const { ArrayVec::<_, READ_MAX>::new_const() };
            for (page, is_stored) in pages.iter_mut().zip(&mut is_stored) {
                *is_stored = self.needs_reading(page)?;
                if *is_stored {
                    let offset = self.core.layout.page_offset(page.number);
                    blocks.push(Block { offset, bytes: &mut *page.bytes });
                }
            }
            self.core.disk.read(&mut blocks)
        };
        read.map_err(|failure| self.core.blame(failure, pages.iter().map(|page| page.number)))?;
        let mut stored = pages.iter_mut().zip(&is_stored).filter(|&(_, &is_stored)| is_stored);
        stored.try_for_each(|(page, _)| self.unseal(page))
    }

    /// Checks the request, and answers it if that needs no I/O.
    #[inline]
    fn needs_reading(&self, page: &mut PageRead<'_>) -> Result<bool> {
        limits::check_buffer(page.number, page.bytes, self.page_size())?;
        match self.core.allocated_state(page.number)? {
            State::Written if self.doublewrite.read_rescued(page.number, page.bytes) => {
                self.unseal(page).map(|()| false)
            }
            State::Written => Ok(true),
            State::Lost => Err(damaged(page.number, Flaw::Lost)),
            _ => {
                page.bytes.fill(0);
                page.lsn = 0;
                Ok(false)
            }
        }
    }

    #[inline]
    fn unseal(&self, page: &mut PageRead<'_>) -> Result<()> {
        let checked = self.core.seal.check(page.bytes, page.number);
        page.lsn = checked.map_err(|flaw| self.explain(page.number, flaw))?.lsn;
        Ok(())
    }

    #[cold]
    fn explain(&self, page: u64, flaw: Flaw) -> Error {
        let end = self.core.layout.file_len(page + 1);
        let is_cut = self.core.disk.len().is_ok_and(|len| len < end);
        damaged(page, if is_cut { Flaw::CutOff } else { flaw })
    }

    pub(super) fn check_writes(&self, pages: &[PageWrite<'_>]) -> Result<()> {
        limits::check_ascending(pages)?;
        pages.iter().try_for_each(|page| {
            limits::check_buffer(page.number, page.bytes, self.page_size())?;
            self.core.allocated_state(page.number).map(drop)
        })
    }

    pub(super) fn write_batch(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        let core = &self.core;
        let _no_commit_begins = self.writing.read();
        let version = self.next_stamp.fetch_add(1, Relaxed);
        for page in pages.iter_mut() {
            core.seal.close(page.bytes, Trailer { lsn: page.lsn, version, number: page.number });
        }
        self.doublewrite.write(core, pages, self.protects_pages)?;
        if pages.iter().any(|page| core.states.get(page.number) != State::Written) {
            let mut allocator = self.allocator.lock();
            pages.iter().for_each(|page| allocator.mark_written(core, page.number));
        }
        Ok(())
    }
}

#[cold]
pub(super) fn damaged(page: u64, flaw: Flaw) -> Error {
    let message = format!("damaged: {flaw}; overwrite the page or restore the file from a backup");
    Error::new(ErrorKind::Corrupt, message).with_page(page)
}
