//! Write-through: writing a page as soon as its write guard is dropped.

use super::Engine;
use super::checkpoint::ALL_PAGES;
use super::write_back::Batch;
use crate::Result;
use crate::attachment::Attachment;
use crate::frame::{Flush, Frame, LatchConflict, Shared, WaitMode};
use crate::stats::Counter;

impl Engine {
    /// Writes the page in `frame`, which the caller keeps resident. A caller that has just changed
    /// the page passes a shared `latch`, so that the next writer can't start before the copy is
    /// made.
    pub(crate) fn write_through(
        &self,
        file: &Attachment,
        frame: Frame<'_>,
        latch: Option<Shared<'_>>,
    ) {
        if file.require_open().is_err() {
            return;
        }
        let page = frame.page();
        // Never wait for a writer, which may be waiting for this thread (rule 9). It will write the
        // page itself.
        let flush = Flush::acquire(frame, page, WaitMode::ForIo);
        drop(latch);
        match flush {
            Ok(flush) => self.write_one(file, page.number, flush),
            // A poisoned page must not be written, and this thread's own guard writes the page when
            // it is dropped.
            Err(LatchConflict::Poisoned) => {}
            Err(_) if frame.is_written_by_this_thread() => {}
            Err(_) => file.note_missed_write(),
        }
    }

    fn write_one(&self, file: &Attachment, number: u64, flush: Flush<'_>) {
        let mut batch = Batch::new(self.frames(), file, self.staging.small.borrow());
        _ = batch.add(number, flush);
        if let Err(error) = batch.write(Counter::WriteThroughWrites) {
            file.note_missed_write();
            self.note_background_error(error);
        }
    }

    /// Syncs the file. The user assumes that a page was written when its guard was dropped, so if
    /// that write failed, it is retried first.
    pub(crate) fn sync(&self, file: &Attachment) -> Result<()> {
        let retried = file.retry_missed_writes(|| self.flush(file, ALL_PAGES));
        file.sync().and(retried)
    }
}
