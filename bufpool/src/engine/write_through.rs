//! Writing a page as soon as its writer lets go of it.

use super::Engine;
use super::checkpoint::ALL_PAGES;
use super::write_back::Batch;
use crate::Result;
use crate::attachment::Attachment;
use crate::frame::{Flush, Frame, LatchConflict, Shared, WaitMode};
use crate::stats::Counter;

impl Engine {
    /// Writes the page in `frame`, which the caller keeps there. One who has just changed it hands over
    /// a shared `latch`, so that the next writer can't get in before the copy is made.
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
        // A writer may be waiting for this thread, so the end of a hold leaves the page to it (rule 9).
        let flush = Flush::acquire(frame, page, WaitMode::ForIo);
        drop(latch);
        match flush {
            Ok(flush) => self.write_one(file, page.number, flush),
            // A poisoned page has no version to write, and this thread's guard is yet to be dropped.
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

    /// The user takes a page for written once its guard is dropped. If it was not, the sync must not
    /// succeed without it.
    pub(crate) fn sync(&self, file: &Attachment) -> Result<()> {
        let retried = file.retry_missed_writes(|| self.flush(file, ALL_PAGES));
        file.sync().and(retried)
    }
}
