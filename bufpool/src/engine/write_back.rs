//! Writing dirty pages: copy them under a short latch, then write the copies as one sorted batch.

use std::sync::atomic::Ordering::Relaxed;

use arrayvec::ArrayVec;

use super::staging::{Buffer, MAX_BATCH, Shelf};
use super::{Engine, RingSlots};
use crate::attachment::Attachment;
use crate::directory::{DirtyVictim, Placed};
use crate::frame::{Flush, FrameArray, Obstacle, Patience, earlier};
use crate::policy::{FrameId, PageId};
use crate::stats::Counter;
use crate::{PageWrite, Result};

/// Why a page was left out of a batch.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Skip {
    /// It is latched, or somebody else is writing it.
    Busy,
    Poisoned,
    HeldBack,
}

/// Copies of one file's pages, added in ascending order.
pub(super) struct Batch<'a> {
    frames: &'a FrameArray,
    file: &'a Attachment,
    buffer: Buffer<'a>,
    pages: ArrayVec<Staged<'a>, MAX_BATCH>,
    /// Whether writers of these pages wait until they are written.
    keeps_latches: bool,
}

struct Staged<'a> {
    flush: Flush<'a>,
    number: u64,
    last_lsn: u64,
    first_lsn: u64,
}

impl<'a> Batch<'a> {
    pub(super) fn new(frames: &'a FrameArray, file: &'a Attachment, shelf: &'a Shelf) -> Self {
        Self { frames, file, buffer: shelf.borrow(), pages: ArrayVec::new(), keeps_latches: false }
    }

    pub(super) fn is_full(&self) -> bool {
        self.pages.len() == self.buffer.capacity()
    }

    /// Adds the page if it needs writing. One that has left its frame was written before it left.
    pub(super) fn try_add(&mut self, (number, frame): Placed) -> Result<(), Skip> {
        match Flush::acquire(self.frames.at(frame), self.file.page(number), Patience::None) {
            Ok(flush) => self.add(number, flush),
            Err(Obstacle::Gone) => Ok(()),
            Err(Obstacle::Poisoned) => Err(Skip::Poisoned),
            Err(_) => Err(Skip::Busy),
        }
    }

    pub(super) fn add(&mut self, number: u64, mut flush: Flush<'a>) -> Result<(), Skip> {
        let ledger = flush.frame().ledger();
        if !flush.is_dirty() {
            return Ok(());
        }
        if ledger.holds.load(Relaxed) > 0 {
            return Err(Skip::HeldBack);
        }
        let size = self.frames.page_size();
        self.buffer.bytes()[self.pages.len() * size..][..size].copy_from_slice(flush.bytes());
        let (last_lsn, first_lsn) = (ledger.last(), ledger.begin_write());
        if !self.keeps_latches {
            flush.unlatch();
        }
        self.pages.push(Staged { flush, number, last_lsn, first_lsn });
        Ok(())
    }

    /// Writes the pages and empties the batch. On failure they stay dirty (rule 4).
    pub(super) fn write(&mut self, cause: Counter) -> Result<()> {
        if self.pages.is_empty() {
            return Ok(());
        }
        let copies = self.buffer.bytes().chunks_exact_mut(self.frames.page_size());
        let mut writes: ArrayVec<PageWrite<'_>, MAX_BATCH> = ArrayVec::new();
        writes.extend(
            self.pages
                .iter()
                .zip(copies)
                .map(|(page, copy)| PageWrite::new(page.number, copy, page.last_lsn)),
        );
        if let Err(error) = self.file.write(&mut writes) {
            self.file.counters.add(Counter::FailedWrites, 1);
            self.pages.clear();
            return Err(error);
        }
        self.file.counters.add(cause, self.pages.len() as u64);
        // The file takes over the first change before any frame lets go of it.
        self.file
            .note_unsynced(self.pages.iter().fold(0, |first, page| earlier(first, page.first_lsn)));
        for page in self.pages.drain(..) {
            page.flush.frame().ledger().end_write();
            page.flush.succeed();
        }
        Ok(())
    }

    /// Writes those of the sorted `pages` that can be had without waiting.
    pub(super) fn write_available(
        &mut self,
        pages: impl IntoIterator<Item = Placed>,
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
    /// Cleans a victim, together with the dirty pages that are next in line: the `ring`'s if it is
    /// that ring's, or else the policy's. A miss that `insists` holds off the victim's writers.
    #[inline(never)]
    pub(super) fn write_victim(
        &self,
        victim: &DirtyVictim<'_>,
        ring: Option<&RingSlots>,
        insists: bool,
    ) -> Result<()> {
        let (frames, frame) = (self.frames(), victim.stay.frame as usize);
        // A write that is under way may be all it needs.
        match Flush::acquire(frames.at(frame), victim.page, Patience::ForIo) {
            Ok(flush) if flush.is_dirty() && insists => {
                let mut batch = Batch::new(frames, &victim.owner, &self.staging.small);
                batch.keeps_latches = true;
                _ = batch.add(victim.page.number, flush);
                return batch.write(Counter::EvictionWrites);
            }
            Ok(flush) if flush.is_dirty() => {}
            _ => return Ok(()),
        }
        let mut pages: ArrayVec<Placed, MAX_BATCH> = ArrayVec::new();
        pages.push((victim.page.number, frame));
        let (shelf, cause) = match ring {
            Some(ring) => {
                let large = ring.len() > self.staging.small.capacity;
                let shelf = if large { &self.staging.large } else { &self.staging.small };
                let upcoming = ring
                    .upcoming()
                    .skip(1)
                    .take(shelf.capacity - 1)
                    .filter(|&stay| frames.lasts(stay));
                let unused = upcoming
                    .map(|stay| stay.frame as usize)
                    .filter(|&frame| frames.at(frame).is_evictable());
                pages.extend(unused.map(|frame| (frames.header(frame).page().number, frame)));
                (shelf, Counter::RingWrites)
            }
            None => {
                let limit = self.eviction_batch.min(self.staging.small.capacity);
                // Looking a few times further than the batch is long fills it when few pages are dirty.
                if limit > 1 {
                    self.directory.dirty_victims(4 * (limit - 1), |page, frame| {
                        if page.file == victim.page.file && pages.len() < limit {
                            pages.push((page.number, frame));
                        }
                    });
                }
                (&self.staging.small, Counter::EvictionWrites)
            }
        };
        pages.sort_unstable();
        Batch::new(frames, &victim.owner, shelf).write_available(pages.iter().copied(), cause)
    }

    /// Writes those of `pages`, of any files, that can be had without waiting.
    pub(super) fn write_in_background(&self, pages: &mut [(PageId, FrameId)], cause: Counter) {
        pages.sort_unstable();
        for of_one_file in pages.chunk_by(|(a, _), (b, _)| a.file == b.file) {
            if let Some(file) = self.directory.file(of_one_file[0].0.file) {
                let placed = of_one_file.iter().map(|&(page, frame)| (page.number, frame));
                self.write_unasked(&file, placed, cause);
            }
        }
    }

    /// Writes sorted `pages` for no caller, so that a failure has to be kept for the user.
    pub(super) fn write_unasked(
        &self,
        file: &Attachment,
        pages: impl IntoIterator<Item = Placed>,
        cause: Counter,
    ) {
        let mut batch = Batch::new(self.frames(), file, &self.staging.large);
        if let Err(error) = batch.write_available(pages, cause) {
            self.note_background_error(error);
        }
    }

    /// Writes a page whose guard has just been dropped. If another writer has it by now, that will.
    pub(crate) fn write_through(&self, file: &Attachment, (number, frame): Placed) {
        let Ok(flush) = Flush::acquire(self.frames().at(frame), file.page(number), Patience::ForIo)
        else {
            return;
        };
        let mut batch = Batch::new(self.frames(), file, &self.staging.small);
        _ = batch.add(number, flush);
        if let Err(error) = batch.write(Counter::WriteThroughWrites) {
            self.note_background_error(error);
        }
    }
}
