//! The pool at work: the frames and the directory, put together with the files' I/O.
//!
//! A request starts in `fetch`. If it misses it goes on to `miss`, and if the victim is dirty to
//! `write_back`. The other modules start work of their own, and end in the same places.

mod checkpoint;
mod cleaner;
mod fetch;
mod io_threads;
mod latch_error;
mod miss;
mod read_ahead;
mod remove;
mod ring;
mod spare;
mod staging;
mod write_back;
mod write_through;

use std::io;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

pub(crate) use fetch::{Contents, Request};
pub(crate) use latch_error::latch_error;
pub(crate) use read_ahead::{Loads, READ_BATCH};
pub(crate) use remove::Removal;
pub(crate) use ring::RingSlots;

use self::cleaner::Cleaner;
use self::io_threads::IoQueue;
use self::staging::Staging;
use crate::directory::Directory;
use crate::frame::{FrameArray, Patience};
use crate::monitor::Monitor;
use crate::os::INHERITED;
use crate::sys::sync::Mutex;
use crate::{Error, ErrorKind, PoolBuilder, Result};

pub(crate) struct Engine {
    pub(crate) directory: Directory,
    staging: Staging,
    pub(crate) cleaner: Cleaner,
    pub(crate) io_queue: IoQueue,
    pub(crate) monitor: Monitor,
    /// The frames that live rings may use, together.
    ring_frames: AtomicUsize,
    wait_timeout: Duration,
    /// The most pages that a miss writes along with its victim.
    eviction_batch: usize,
    /// The first failure of a write that no caller was waiting for.
    background_error: Mutex<Option<Error>>,
    /// The first failure to close a dropped file. Its changes are lost, so no other error may hide it.
    closing_error: Mutex<Option<Error>>,
}

impl Engine {
    pub(crate) fn new(frames: usize, options: &PoolBuilder) -> io::Result<Self> {
        let page_size = options.page_size;
        Ok(Self {
            staging: Staging::new(frames, page_size)?,
            directory: Directory::new(frames, page_size, &options.policy, options.clock.clone())?,
            cleaner: Cleaner::new(frames, options.background_writer, options.max_dirty_age),
            io_queue: IoQueue::new(frames, options.io_threads, options.background_writer),
            monitor: Monitor::default(),
            ring_frames: AtomicUsize::new(0),
            wait_timeout: options.wait_timeout,
            eviction_batch: options.eviction_batch.min(frames / 8).max(1),
            background_error: Mutex::new(None),
            closing_error: Mutex::new(None),
        })
    }

    #[inline]
    pub(crate) fn frames(&self) -> &FrameArray {
        &self.directory.frames
    }

    /// Comes before any lock is taken, since a child of `fork` must take none (rule 12).
    pub(crate) fn require_own(&self) -> Result<()> {
        if self.frames().is_inherited() {
            Err(Error::new(ErrorKind::Closed, INHERITED))
        } else {
            Ok(())
        }
    }

    /// When a wait that starts now times out.
    fn deadline(&self) -> Option<Instant> {
        Instant::now().checked_add(self.wait_timeout)
    }

    pub(crate) fn limited_patience(&self) -> Patience {
        self.deadline().map_or(Patience::Unlimited, Patience::Until)
    }

    fn note_background_error(&self, error: Error) {
        self.background_error.lock().get_or_insert(error);
    }

    /// Keeps the failure of a write that had no caller.
    fn note_outcome(&self, written: Result<()>) {
        written.unwrap_or_else(|error| self.note_background_error(error));
    }

    pub(crate) fn take_background_error(&self) -> Option<Error> {
        self.require_own().ok()?;
        let error = self.closing_error.lock().take();
        let error = error.or_else(|| self.background_error.lock().take());
        error.or_else(|| self.directory.take_policy_error())
    }
}
