//! Write-through: writing a page as soon as its write guard is dropped.

use super::checkpoint::ALL_PAGES;
use super::write_back::Batch;
use super::{Caller, Engine};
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

    /// Writes the pages whose write-through tasks have deferred.
    pub(super) fn write_deferred(
        &self,
        file: &Attachment,
        wait_mode: impl Fn() -> WaitMode,
    ) -> Result<()> {
        file.require_open()?;
        let unwritten = || {
            let mut pages = Vec::new();
            file.deferred_writes.lock().pages.retain(|&number| {
                let frame = self.directory.find(file.page(number));
                let frame = frame.filter(|frame| frame.state().is_unwritten());
                frame.inspect(|frame| pages.push((number, frame.id()))).is_some()
            });
            pages
        };
        let pages = unwritten();
        if pages.is_empty() {
            return Ok(());
        }
        let skipped = self.write_listed(file, pages, wait_mode, Counter::WriteThroughWrites)?;
        // Forget them now, before later changes make them look unwritten.
        unwritten();
        skipped.map_or(Ok(()), Err)
    }

    /// Syncs the file. The user assumes that a page was written when its guard was dropped, so if
    /// that write failed or was deferred, it is made first.
    pub(crate) fn sync(&self, file: &Attachment) -> Result<()> {
        let retried = file.retry_missed_writes(|| self.flush(file, ALL_PAGES));
        let deferred = self.write_deferred(file, self.wait_mode_for_writers(Caller::Thread));
        file.sync().and(retried).and(deferred)
    }
}
