//! Write-through for tasks, which leave the write to an I/O thread.

use std::sync::Arc;
use std::sync::atomic::Ordering::AcqRel;

use super::workers::{Job, JobKind};
use crate::attachment::Attachment;
use crate::engine::Engine;
use crate::engine::checkpoint::ALL_PAGES;
use crate::frame::{Frame, WaitMode};
use crate::stats::Counter;

/// Writes the dirty pages of a file. One such job is queued for a file at most.
struct WriteThrough {
    engine: Arc<Engine>,
    /// `None` once the job has begun.
    file: Option<Arc<Attachment>>,
}

impl WriteThrough {
    /// Whoever has found the job queued has changed its page before this.
    fn dequeue(&mut self) -> Option<Arc<Attachment>> {
        self.file.take().inspect(|file| _ = file.is_write_through_queued.swap(false, AcqRel))
    }
}

impl Job for WriteThrough {
    fn is_cancelled(&self) -> bool {
        false
    }

    fn run(mut self: Box<Self>) {
        let (Some(file), engine) = (self.dequeue(), &self.engine) else { return };
        // A page that is skipped is written when its guard or pin is dropped, or by a sync.
        let outcome = file.retry_missed_writes(|| {
            let cause = Counter::WriteThroughWrites;
            engine.write_all(&file, ALL_PAGES, || WaitMode::ForIo, cause)?.map_or(Ok(()), Err)
        });
        engine.note_unclaimed(Some(outcome));
    }
}

impl Drop for WriteThrough {
    fn drop(&mut self) {
        self.dequeue();
    }
}

impl Engine {
    /// Like [`write_through`](Self::write_through), but does not block. The write counts as missed
    /// until it is done, so that a sync need not rely on the I/O thread.
    #[cold]
    pub(crate) fn write_through_later(self: &Arc<Self>, file: &Attachment, frame: Frame<'_>) {
        if file.require_open().is_err()
            || !frame.state().is_unwritten()
            || frame.lsns().has_no_steal_pin()
        {
            return;
        }
        file.note_missed_write();
        if !file.is_write_through_queued.swap(true, AcqRel) {
            let job = WriteThrough { engine: Arc::clone(self), file: Some(file.to_arc()) };
            self.tasks.workers.submit(JobKind::Write, file.id, Box::new(job));
        }
    }
}
