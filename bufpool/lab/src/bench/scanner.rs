//! A scan that prefetches in the same way with and without a ring buffer, or not at all.
//!
//! `PoolFile::scan` would not do here, because it decides for itself whether to use a ring buffer.

use anyhow::Result;
use bufpool::{Ring, Strategy};

use super::data_file::Pages;
use super::options::{Bench, ScanKind, Switch};

/// Reads the table in order, and starts again at its end.
pub(super) struct Scanner<'a> {
    pages: Pages<'a>,
    ring: Option<Ring<'a>>,
    touches: u64,
    /// The number of pages in one prefetch, or 0 if the scan makes none.
    step: u64,
    next: u64,
    /// The first page that has not been read ahead.
    prefetched_to: u64,
}

impl<'a> Scanner<'a> {
    /// Starts `skip` pages into the table.
    pub(super) fn new(bench: &Bench, pages: Pages<'a>, kind: ScanKind, skip: u64) -> Self {
        // The read-ahead window is sized by the ring buffer, even if the scan does not use it.
        let sized = pages.file.ring(Strategy::BulkRead);
        let window = (sized.frame_count() as u64).min(pages.layout.frames / 4 / bench.scan_threads);
        let prefetches = bench.read_ahead == Switch::On && kind != ScanKind::Plain;
        let step = if prefetches { window / 2 } else { 0 };
        let (ring, next) =
            ((kind == ScanKind::Ring).then_some(sized), pages.layout.table.start + skip);
        Self { pages, ring, touches: bench.touches, step, next, prefetched_to: next }
    }

    /// Reads and checks one page.
    pub(super) fn advance(&mut self) -> Result<()> {
        let (file, table) = (self.pages.file, &self.pages.layout.table);
        if self.next == table.end {
            (self.next, self.prefetched_to) = (table.start, table.start);
        }
        while self.step > 0
            && self.prefetched_to < table.end
            && self.prefetched_to <= self.next + self.step
        {
            let batch = self.prefetched_to..table.end.min(self.prefetched_to + self.step);
            self.prefetched_to = batch.end;
            match &mut self.ring {
                Some(ring) => ring.prefetch(batch),
                None => file.prefetch(batch),
            }
        }
        for _ in 0..self.touches {
            self.pages.check(&match &mut self.ring {
                Some(ring) => ring.read(self.next),
                None => file.read(self.next),
            }?)?;
        }
        self.next += 1;
        Ok(())
    }
}
