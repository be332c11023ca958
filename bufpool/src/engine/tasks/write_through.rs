//! Write-through for tasks, which leave the write to an I/O thread.

use std::sync::Arc;

use super::workers::{Job, JobKind};
use crate::attachment::Attachment;
use crate::engine::Engine;
use crate::frame::{Frame, WaitMode};

/// Writes the deferred pages of a file. One such job is queued for a file at most.
struct WriteThrough {
    engine: Arc<Engine>,
    /// `None` once the job has begun.
    file: Option<Arc<Attachment>>,
}

impl WriteThrough {
    fn dequeue(&mut self) -> Option<Arc<Attachment>> {
        self.file.take().inspect(|file| file.deferred_writes.lock().has_job = false)
    }
}

impl Job for WriteThrough {
    fn is_cancelled(&self) -> bool {
        false
    }

    fn run(mut self: Box<Self>) {
        let Some(file) = self.dequeue() else { return };
        // A page that is skipped is written when its guard or pin is dropped, or by a sync.
        let outcome = self.engine.write_deferred(&file, || WaitMode::ForIo);
        self.engine.note_unclaimed(Some(outcome));
    }
}

impl Drop for WriteThrough {
    fn drop(&mut self) {
        self.dequeue();
    }
}

impl Engine {
    /// Like [`write_through`](Self::write_through), but does not block.
    #[cold]
    pub(crate) fn write_through_later(self: &Arc<Self>, file: &Attachment, frame: Frame<'_>) {
        let is_due = frame.state().is_unwritten()
            && !frame.state().is_poisoned()
            && !frame.lsns().has_no_steal_pin();
        if !is_due || file.require_open().is_err() {
            return;
        }
        let mut deferred = file.deferred_writes.lock();
        deferred.pages.insert(frame.page().number);
        if !std::mem::replace(&mut deferred.has_job, true) {
            drop(deferred);
            let job = WriteThrough { engine: Arc::clone(self), file: Some(file.to_arc()) };
            self.tasks.workers.submit(JobKind::Write, file.id, Box::new(job));
        }
    }
}
