//! The engine, which combines the frames and the directory with the files' I/O.
//!
//! A request starts in `fetch`. On a miss it continues in `miss`, and if the victim is dirty in
//! `write_back`. Checkpoints, read-ahead, the background threads and asynchronous `tasks` use those
//! same paths.

mod background_writer;
mod busy_frame;
mod checkpoint;
mod fetch;
mod io_threads;
mod latch_error;
mod listeners;
mod miss;
mod pin_batch;
mod read_ahead;
mod remove;
mod resize;
mod ring;
mod spare;
mod staging;
mod strategy;
mod take_over;
mod tasks;
mod warm_restart;
mod windows;
mod write_back;
mod write_through;

use std::io;
use std::sync::atomic::AtomicUsize;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

pub(crate) use fetch::{Caller, Contents, Request};
pub(crate) use latch_error::latch_error;
pub(crate) use listeners::{Event, Listener, Listeners, Queue, Sampling};
pub(crate) use read_ahead::READ_BATCH;
pub(crate) use remove::Removal;
pub(crate) use ring::RingSlots;
pub use strategy::Strategy;
pub(crate) use warm_restart::WarmupProgress;

use self::background_writer::BackgroundWriter;
use self::io_threads::IoQueue;
use self::staging::Staging;
use self::tasks::Tasks;
use self::warm_restart::WarmRestart;
use crate::directory::{Dimensions, Directory};
use crate::frame::{FrameArray, WaitMode};
use crate::os::INHERITED;
use crate::policy::{Policy, StreamClock};
use crate::sys::clock::Clock;
use crate::sys::sync::Mutex;
use crate::{Error, ErrorKind, Result};

/// What an engine is built from. `PoolBuilder` documents each field and checks its limits.
#[derive(Clone, Debug)]
pub(crate) struct Settings {
    pub(crate) policy: Policy,
    pub(crate) wait_timeout: Duration,
    pub(crate) io_threads: usize,
    pub(crate) background_writer: bool,
    pub(crate) max_dirty_age: Option<Duration>,
    pub(crate) eviction_batch: usize,
    pub(crate) clock: Clock,
}

pub(crate) struct Engine {
    pub(crate) directory: Directory,
    staging: Staging,
    pub(crate) background_writer: BackgroundWriter,
    pub(crate) io_queue: IoQueue,
    tasks: Tasks,
    pub(crate) listeners: Listeners,
    pub(crate) warm_restart: WarmRestart,
    /// The total size, in frames, of the ring buffers that are open.
    ring_frames: AtomicUsize,
    stream_clock: CachePadded<StreamClock>,
    wait_timeout: Duration,
    /// The most pages that a miss writes along with its victim.
    eviction_batch: usize,
    resizing: Mutex<()>,
    /// The first failure of a write that no caller was waiting for.
    background_error: Mutex<Option<Error>>,
    /// The first failure to close a dropped file. That file's changes are lost, so no other error
    /// may hide this one.
    closing_error: Mutex<Option<Error>>,
}

impl Engine {
    pub(crate) fn new(dimensions: Dimensions, settings: &Settings) -> io::Result<Self> {
        let Dimensions { frames, page_size, .. } = dimensions;
        Ok(Self {
            staging: Staging::new(frames, page_size)?,
            directory: Directory::new(dimensions, settings.policy.clone(), settings.clock.clone())?,
            background_writer: BackgroundWriter::new(
                settings.background_writer,
                settings.max_dirty_age,
            ),
            io_queue: IoQueue::new(settings.io_threads, settings.background_writer),
            tasks: Tasks::new(settings.io_threads),
            listeners: Listeners::default(),
            warm_restart: WarmRestart::default(),
            ring_frames: AtomicUsize::new(0),
            stream_clock: CachePadded::default(),
            wait_timeout: settings.wait_timeout,
            eviction_batch: settings.eviction_batch,
            resizing: Mutex::default(),
            background_error: Mutex::new(None),
            closing_error: Mutex::new(None),
        })
    }

    #[inline]
    pub(crate) fn frames(&self) -> &FrameArray {
        &self.directory.frames
    }

    /// Call this before taking any lock, because a child of `fork` must take none (rule 12).
    pub(crate) fn require_same_process(&self) -> Result<()> {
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

    pub(crate) fn wait_with_timeout(&self) -> WaitMode {
        self.deadline().map_or(WaitMode::Unlimited, WaitMode::Until)
    }

    fn note_background_error(&self, error: Error) {
        self.background_error.lock().get_or_insert(error);
    }

    /// Records the failure of a write that has no caller to report to.
    fn note_outcome(&self, written: Result<()>) {
        written.unwrap_or_else(|error| self.note_background_error(error));
    }

    pub(crate) fn take_background_error(&self) -> Option<Error> {
        self.require_same_process().ok()?;
        let error = self.closing_error.lock().take();
        let error = error.or_else(|| self.background_error.lock().take());
        error.or_else(|| self.directory.take_policy_error())
    }
}
