//! Write-back: copy dirty pages under a short latch, and then write the copies as one sorted batch.

use super::staging::{Buffer, Staged};
use super::{Engine, RingSlots};
use crate::attachment::Attachment;
use crate::directory::{DirtyVictim, PageInFrame};
use crate::frame::{Claim, Flush, FrameArray, LatchConflict, WaitMode};
use crate::id::{FrameId, PageId, min_lsn};
use crate::stats::Counter;
use crate::{PageWrite, Result};

/// Why a page was skipped by a batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Skip {
    /// It is latched exclusively, or another thread is writing it.
    Busy,
    Poisoned,
    NoSteal,
}

/// Copies of one file's pages, added in ascending order.
pub(super) struct Batch<'a> {
    frames: &'a FrameArray,
    file: &'a Attachment,
    buffer: Buffer<'a>,
    /// Whether the pages stay latched until the write has ended, which blocks their writers.
    keeps_latches: bool,
}

impl<'a> Batch<'a> {
    pub(super) fn new(frames: &'a FrameArray, file: &'a Attachment, buffer: Buffer<'a>) -> Self {
        Self { frames, file, buffer, keeps_latches: false }
    }

    pub(super) fn is_full(&self) -> bool {
        self.buffer.storage.staged.len() == self.buffer.capacity()
    }

    /// Adds the page if it needs writing. One that has left its frame was written before it left.
    pub(super) fn try_add(&mut self, (number, frame): PageInFrame) -> Result<(), Skip> {
        match Flush::acquire(self.frames.at(frame), self.file.page(number), WaitMode::NoWait) {
            Ok(flush) => self.add(number, flush),
            Err(LatchConflict::WrongPage) => Ok(()),
            Err(LatchConflict::Poisoned) => Err(Skip::Poisoned),
            Err(_) => Err(Skip::Busy),
        }
    }

    pub(super) fn add(&mut self, number: u64, mut flush: Flush<'a>) -> Result<(), Skip> {
        let lsns = flush.frame().lsns();
        if !flush.is_dirty() {
            return Ok(());
        }
        if lsns.has_no_steal_pin() {
            return Err(Skip::NoSteal);
        }
        // A panic may have dropped a no-steal pin since the grant, and so poisoned the page
        // (rule 7).
        if flush.frame().state().is_poisoned() {
            return Err(Skip::Poisoned);
        }
        let (size, index) = (self.frames.page_size(), self.buffer.storage.staged.len());
        self.buffer.bytes()[index * size..][..size].copy_from_slice(flush.bytes());
        let (page_lsn, rec_lsn) = (lsns.page_lsn(), lsns.begin_write());
        if !self.keeps_latches {
            flush.unlatch();
        }
        self.buffer.storage.staged.push(Staged { flush, number, page_lsn, rec_lsn });
        Ok(())
    }

    /// Writes the pages and empties the batch. On failure they stay dirty (rule 4).
    pub(super) fn write(&mut self, cause: Counter) -> Result<()> {
        if self.buffer.storage.staged.is_empty() {
            return Ok(());
        }
        let written = self.buffer.with_requests(self.frames.page_size(), |it| self.file.write(it));
        let pages = &mut self.buffer.storage.staged;
        if let Err(error) = written {
            self.file.counters.add(Counter::FailedWrites, 1);
            pages.clear();
            return Err(error);
        }
        self.file.counters.add(cause, pages.len() as u64);
        // The file records the oldest recLSN before any frame clears its own, so the redo point
        // never misses it.
        self.file.note_unsynced(pages.iter().fold(0, |first, page| min_lsn(first, page.rec_lsn)));
        for page in pages.drain(..) {
            page.flush.frame().lsns().end_write();
            page.flush.succeed();
        }
        Ok(())
    }

    /// Writes the sorted `pages`, and skips those that it would have to wait for.
    pub(super) fn write_available(
        &mut self,
        pages: impl IntoIterator<Item = PageInFrame>,
        cause: Counter,
    ) -> Result<()> {
        for page in pages {
            _ = self.try_add(page);
            if self.is_full() {
                self.write(cause)?;
            }
        }
        self.write(cause)
    }
}

impl Engine {
    /// Writes back a victim, together with the dirty pages that are next to be evicted. Those come
    /// from the `ring` if the victim is in it, and otherwise from `others` and the policy.
    /// With `blocks_writers`, the victim is written alone and can't be changed meanwhile.
    #[inline(never)]
    pub(super) fn write_victim(
        &self,
        victim: &DirtyVictim<'_>,
        others: &[PageInFrame],
        ring: Option<&RingSlots>,
        blocks_writers: bool,
    ) -> Result<()> {
        let (frames, frame) = (self.frames(), victim.residency.frame as usize);
        // Wait for a write that is in progress, since it may leave the victim clean.
        match Flush::acquire(frames.at(frame), victim.page, WaitMode::ForIo) {
            Ok(flush) if flush.is_dirty() && blocks_writers => {
                let mut batch = Batch::new(frames, &victim.owner, self.staging.small.borrow());
                batch.keeps_latches = true;
                _ = batch.add(victim.page.number, flush);
                return batch.write(Counter::EvictionWrites);
            }
            Ok(flush) if flush.is_dirty() => {}
            _ => return Ok(()),
        }
        let is_large = ring.is_some_and(|ring| ring.len() > self.staging.small.capacity());
        let mut buffer =
            if is_large { self.staging.borrow_any() } else { self.staging.small.borrow() };
        let mut pages = std::mem::take(&mut buffer.storage.candidates);
        pages.push((victim.page.number, frame));
        let cause = match ring {
            Some(ring) => {
                let upcoming = ring
                    .upcoming()
                    .skip(1)
                    .take(buffer.capacity() - 1)
                    .filter(|&residency| frames.is_current(residency));
                let unused = upcoming
                    .map(|residency| residency.frame as usize)
                    .filter(|&frame| frames.at(frame).is_evictable());
                pages.extend(unused.map(|frame| (frames.header(frame).page().number, frame)));
                Counter::RingWrites
            }
            None => {
                pages.extend(others);
                let limit = self.eviction_batch.min(frames.count() / 8).min(buffer.capacity());
                // Inspecting a few times more victims than the batch holds fills it even when few
                // are dirty.
                if limit > 1 {
                    // No other page is worth a log flush, unless the victim needs one anyway.
                    let lsn_of = |frame| frames.lsns(frame).page_lsn();
                    let durable =
                        victim.owner.ask_durable_lsn().ok().filter(|&it| it >= lsn_of(frame));
                    self.directory.dirty_victims_beside(frame, 4 * (limit - 1), |page, frame| {
                        if page.file == victim.page.file
                            && pages.len() < limit
                            && durable.is_none_or(|it| it >= lsn_of(frame))
                        {
                            pages.push((page.number, frame));
                        }
                    });
                }
                Counter::EvictionWrites
            }
        };
        pages.sort_unstable();
        let mut batch = Batch::new(frames, &victim.owner, buffer);
        let written = batch.write_available(pages.iter().copied(), cause);
        batch.buffer.storage.candidates = pages;
        written
    }

    /// Writes a claimed page if it is dirty, so that the caller can reuse its frame. The claim
    /// keeps the page from being changed again meanwhile.
    pub(super) fn write_claimed(&self, file: &Attachment, claim: &mut Claim<'_>) -> Result<()> {
        let frame = claim.frame();
        if !frame.state().is_dirty() {
            return Ok(());
        }
        // A store may change the buffer that it is given, so it gets a copy.
        let mut buffer = self.staging.small.borrow();
        let copy = &mut buffer.bytes()[..self.frames().page_size()];
        copy.copy_from_slice(claim.bytes_mut());
        let written =
            file.write(&mut [PageWrite::new(frame.page().number, copy, frame.lsns().page_lsn())]);
        file.counters
            .add(if written.is_ok() { Counter::EvictionWrites } else { Counter::FailedWrites }, 1);
        written.map(|()| file.note_unsynced(frame.lsns().oldest_rec_lsn()))
    }

    /// Writes `pages`, which may belong to any files, and skips those that it would have to wait
    /// for. Returns the first error.
    pub(super) fn write_pages(
        &self,
        pages: &mut [(PageId, FrameId)],
        cause: Counter,
    ) -> Result<()> {
        pages.sort_unstable();
        let mut outcome = Ok(());
        for of_one_file in pages.chunk_by(|(a, _), (b, _)| a.file == b.file) {
            if let Some(file) = self.directory.file(of_one_file[0].0.file) {
                let located = of_one_file.iter().map(|&(page, frame)| (page.number, frame));
                outcome = outcome.and(self.write_file_pages(&file, located, cause));
            }
        }
        outcome
    }

    /// Writes the sorted `pages`, and skips those that it would have to wait for.
    pub(super) fn write_file_pages(
        &self,
        file: &Attachment,
        pages: impl IntoIterator<Item = PageInFrame>,
        cause: Counter,
    ) -> Result<()> {
        Batch::new(self.frames(), file, self.staging.borrow_any()).write_available(pages, cause)
    }
}
