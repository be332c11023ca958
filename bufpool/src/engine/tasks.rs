//! Requests of asynchronous tasks.
//!
//! A poll does only what takes no waiting. It leaves a read to the store if that accepts it. All
//! other blocking work goes to an I/O thread, which runs the same code as a blocking caller. A
//! future owns no frame, so it may be dropped or forgotten at any time (rule 14).

mod fetch;
mod load;
mod miss;
mod take_frame;
mod timer;
mod workers;
mod write_through;

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use self::timer::Timer;
use self::workers::{Job, JobKind, Workers};
use super::{Caller, Engine};
use crate::attachment::Attachment;
use crate::sys::oneshot::{self, Receiver, Sender};
use crate::sys::sync::Mutex;
use crate::{Error, ErrorKind, Result};

/// No file has this id.
const ALL_FILES: u32 = u32::MAX;

/// The threads that work for tasks. None is started until a task needs it.
pub(crate) struct Tasks {
    workers: Workers,
    timer: Timer,
    /// When an I/O thread last obtained a frame for a task.
    last_frame_found: Mutex<Option<Instant>>,
    has_several_files: AtomicBool,
}

impl Tasks {
    pub(super) fn new(io_threads: usize) -> Self {
        Self {
            workers: Workers::new(io_threads.max(1)),
            timer: Timer::default(),
            last_frame_found: Mutex::default(),
            has_several_files: AtomicBool::new(false),
        }
    }
}

/// Blocking work whose outcome goes to a task, or else becomes a background error.
struct Call<F> {
    engine: Arc<Engine>,
    work: F,
    reply: Sender<Result<()>>,
}

impl<F: FnOnce(&Engine) -> Result<()> + Send> Job for Call<F> {
    fn is_cancelled(&self) -> bool {
        self.reply.is_closed()
    }

    fn run(self: Box<Self>) {
        let Self { engine, work, mut reply } = *self;
        let unclaimed = reply.send(work(&engine));
        engine.note_unclaimed(unclaimed);
    }
}

/// The task's end of a [`Call`].
struct Outcome<'a> {
    engine: &'a Engine,
    reply: Receiver<Result<()>>,
}

impl Drop for Outcome<'_> {
    fn drop(&mut self) {
        self.engine.note_unclaimed(self.reply.close());
    }
}

impl Engine {
    /// Runs `work` on an I/O thread. It is cancelled if the future is dropped before it begins.
    async fn call(
        self: &Arc<Self>,
        kind: JobKind,
        file: u32,
        work: impl FnOnce(&Engine) -> Result<()> + Send + 'static,
    ) -> Result<()> {
        self.require_same_process()?;
        let (sender, reply) = oneshot::channel();
        let mut outcome = Outcome { engine: self, reply };
        let call = Call { engine: Arc::clone(self), work, reply: sender };
        self.tasks.workers.submit(kind, file, Box::new(call));
        (&mut outcome.reply).await.unwrap_or_else(|| Err(self.no_reply()))
    }

    /// Explains why a job was dropped without a reply.
    #[cold]
    fn no_reply(&self) -> Error {
        let no_thread = || {
            Error::new(ErrorKind::OutOfResources, "no I/O thread could be started or could finish")
        };
        self.require_same_process().err().unwrap_or_else(no_thread)
    }

    /// Keeps an error that no task is waiting for any more, unless it is no sign of trouble.
    fn note_unclaimed(&self, outcome: Option<Result<()>>) {
        if let Some(Err(error)) = outcome
            && matches!(error.kind(), ErrorKind::Store(_) | ErrorKind::Log)
        {
            self.note_background_error(error);
        }
    }

    /// Checkpoints `file`, or else all files.
    pub(crate) async fn checkpoint_async(
        self: &Arc<Self>,
        file: Option<&Attachment>,
    ) -> Result<()> {
        let (id, file) = (file.map_or(ALL_FILES, |file| file.id), file.map(Attachment::to_arc));
        let work = move |engine: &Engine| match file {
            Some(file) => engine.checkpoint(&file, Caller::Task),
            None => engine.checkpoint_all(Caller::Task),
        };
        self.call(JobKind::Checkpoint, id, work).await
    }

    pub(crate) fn note_second_file(&self) {
        self.tasks.has_several_files.store(true, Relaxed);
    }

    /// Ends the threads that work for tasks. All files have been closed.
    pub(crate) fn stop_tasks(&self) {
        // A miss that is waiting for a frame then finds its file closed.
        self.frames().free_frame_signal.signal(None);
        self.tasks.workers.stop();
        self.tasks.timer.stop();
    }
}
