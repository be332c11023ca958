//! Takes checkpoints in the background, and makes writers keep pace with them.
//!
//! A checkpoint starts when the log is half full. Writers could fill the other half long before it
//! ends, and would then stand still for the rest of it. So the checkpoint works in steps, and each
//! step releases a part of that half. A writer that outruns the disk waits often, but briefly.
//!
//! A failed checkpoint loses nothing, because the pages stay dirty and the log keeps their records.
//! The next writer repeats it in its own thread, and gets the error if it fails again.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;
use std::thread::{self, JoinHandle};

use bufpool::PoolFile;
use parking_lot::{Condvar, Mutex};

use crate::log::{Log, Reservation};

/// The share of the log that is in use when a checkpoint starts.
const START: f64 = 0.5;

/// More steps make the waits shorter, but each step costs a sync.
const STEPS: u64 = 128;
const MIN_STEP_PAGES: u64 = 256;
/// The syncs at the end of a checkpoint take about as long as this many steps.
const FINAL_STEPS: u64 = 4;

pub(crate) const THREAD_NAME: &str = "kv-checkpoint";

/// Who takes the checkpoint when the log is half full.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    Background,
    /// The writer does, so that a test does the same I/O in each run.
    #[cfg(test)]
    Foreground,
}

/// Dropping it waits for the checkpoint that is running.
pub(crate) struct Checkpointer {
    shared: Arc<Shared>,
    mode: Mode,
    thread: Mutex<Option<JoinHandle<()>>>,
}

struct Shared {
    file: PoolFile,
    log: Arc<Log>,
    /// No thread holds a latch while it waits for this lock, so its holder may use the pool.
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Clone, Copy)]
enum State {
    Idle,
    /// Writers may fill the share `limit` of the log.
    Running {
        limit: f64,
    },
    Failed,
}

impl Checkpointer {
    pub(crate) fn new(file: PoolFile, log: Arc<Log>, mode: Mode) -> Self {
        let shared = Shared { file, log, state: Mutex::new(State::Idle), changed: Condvar::new() };
        Self { shared: Arc::new(shared), mode, thread: Mutex::new(None) }
    }

    /// Reserves log space for one record. The caller must hold no latch.
    pub(crate) fn reserve(&self) -> io::Result<Reservation<'_>> {
        let mut state = self.shared.state.lock();
        loop {
            let limit = if let State::Running { limit } = *state { limit } else { START };
            if let Some(reservation) = self.shared.log.reserve(limit) {
                return Ok(reservation);
            }
            match *state {
                State::Running { .. } => self.shared.changed.wait(&mut state),
                State::Idle if self.mode == Mode::Background => *state = self.start(),
                State::Idle | State::Failed => {
                    self.checkpoint()?;
                    *state = State::Idle;
                }
            }
        }
    }

    /// Takes a checkpoint in this thread. Other threads may use the store meanwhile.
    pub(crate) fn checkpoint(&self) -> io::Result<()> {
        self.shared.file.checkpoint()?;
        self.shared.truncate_log()
    }

    /// Waits until the background checkpoint has ended, if one is running.
    pub(crate) fn wait(&self) {
        let thread = self.thread.lock().take();
        _ = thread.map(JoinHandle::join);
    }

    /// Whether a writer is waiting for the checkpoint. It wakes up, and waits again.
    #[cfg(test)]
    pub(crate) fn has_waiter(&self) -> bool {
        self.shared.changed.notify_all() > 0
    }

    fn start(&self) -> State {
        // The last thread has reported its result, but may not have dropped its handles yet.
        self.wait();
        let shared = Arc::clone(&self.shared);
        let run = move || {
            // Even after a panic, the waiting writers must wake up.
            let outcome = catch_unwind(AssertUnwindSafe(|| shared.checkpoint_in_steps()));
            shared.set(if let Ok(Ok(())) = outcome { State::Idle } else { State::Failed });
        };
        let Ok(thread) = thread::Builder::new().name(THREAD_NAME.into()).spawn(run) else {
            return State::Failed;
        };
        *self.thread.lock() = Some(thread);
        State::Running { limit: START }
    }
}

impl Drop for Checkpointer {
    fn drop(&mut self) {
        self.wait();
    }
}

impl Shared {
    /// This is a fuzzy checkpoint: a page that is changed again after its step stays dirty.
    fn checkpoint_in_steps(&self) -> io::Result<()> {
        let pages = self.file.page_count();
        let step_pages = pages.div_ceil(STEPS).max(MIN_STEP_PAGES);
        let steps = pages.div_ceil(step_pages);
        for step in 0..steps {
            let progress = (step + 1) as f64 / (steps + FINAL_STEPS) as f64;
            self.set(State::Running { limit: START + (1.0 - START) * progress });
            self.file.flush_range(step * step_pages..(step + 1) * step_pages)?;
        }
        self.set(State::Running { limit: 1.0 });
        self.file.sync()?;
        self.truncate_log()
    }

    /// Truncates at the redo point and not at the end of the log, because other threads have
    /// changed pages during the checkpoint.
    fn truncate_log(&self) -> io::Result<()> {
        self.log.truncate(self.file.redo_point()?)
    }

    fn set(&self, state: State) {
        *self.state.lock() = state;
        self.changed.notify_all();
    }
}
