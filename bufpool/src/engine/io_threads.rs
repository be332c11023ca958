//! The I/O threads: they read ahead of requests, and write behind a bulk load.
//!
//! A store's call can't be interrupted, so a stalled file keeps the threads and the frames that it
//! has. It therefore gets no more than `io_threads` threads and half of the frames, and a pool with
//! several files has one standby thread beyond that number (rule 13).

mod event_count;
mod lanes;
mod loads;
mod writes;

use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicBool, AtomicUsize};

use self::event_count::EventCount;
use self::lanes::Lanes;
use self::loads::Run;
use self::writes::Filled;
use super::Engine;
use crate::attachment::{Attachment, IoShare, IoUsage};
use crate::sys::sync::MODELLED;

/// Beyond this many files with a backlog, some share a lane.
const LOAD_LANES: usize = if MODELLED { 2 } else { 8 };
/// The runs that a lane holds. Further loads are found by a sweep of their frames.
const LOAD_BACKLOG: usize = if MODELLED { 1 } else { 1024 };
/// With two writers, one copies and checksums its batch while the other waits for the disk.
const WRITERS: usize = 2;
const WRITE_LANES: usize = 3;
/// The batches that a lane holds. The ring buffer writes any others itself.
const WRITE_BACKLOG: usize = 16;

/// The work that waits for an I/O thread.
pub(crate) struct IoQueue {
    pub(crate) has_threads: bool,
    /// Whether threads other than the caller's may write for it.
    pub(super) writes_behind: bool,
    /// The most threads that work for one file.
    threads_per_file: u16,
    /// The most of those that write. One is always left to read.
    writers_per_file: u16,
    loads: Lanes<Run>,
    filled: Lanes<Filled>,
    /// The writers of all files together.
    writers: IoShare,
    /// The frames that the threads are reading into.
    frames_in_flight: AtomicUsize,
    /// Where the next search for a load to cancel begins.
    pub(super) cancel_cursor: AtomicUsize,
    arrived: EventCount,
    is_stopping: AtomicBool,
}

impl IoQueue {
    pub(super) fn new(threads: usize, may_write: bool) -> Self {
        let writers = if may_write { threads.saturating_sub(1).min(WRITERS) } else { 0 };
        Self {
            has_threads: threads > 0,
            writes_behind: writers > 0,
            threads_per_file: threads as u16,
            writers_per_file: writers as u16,
            loads: Lanes::new(if threads > 0 { LOAD_LANES } else { 0 }, LOAD_BACKLOG),
            filled: Lanes::new(if writers > 0 { WRITE_LANES } else { 0 }, WRITE_BACKLOG),
            writers: IoShare::default(),
            frames_in_flight: AtomicUsize::new(0),
            cancel_cursor: AtomicUsize::new(0),
            arrived: EventCount::default(),
            is_stopping: AtomicBool::new(false),
        }
    }

    pub(super) fn frames_in_flight(&self) -> usize {
        self.frames_in_flight.load(Relaxed)
    }

    pub(super) fn has_loads_of_others(&self, file: u32) -> bool {
        self.loads.with_work().any(|lane| lane.owner() != file)
    }

    /// Ends each thread after its current batch. Whatever is still queued is left undone.
    pub(crate) fn stop(&self) {
        self.is_stopping.store(true, SeqCst);
        self.arrived.notify_all();
    }
}

impl Engine {
    /// The main loop of an I/O thread. Reads come first, since a request will soon wait for them.
    pub(crate) fn serve_io(&self) {
        let queue = &self.io_queue;
        loop {
            let seen = queue.arrived.read();
            if queue.is_stopping.load(SeqCst) {
                return;
            }
            if !queue.loads.serve_next(|lane| self.serve_loads(lane))
                && !queue.filled.serve_next(|lane| self.serve_filled(lane))
            {
                queue.arrived.wait(seen);
            }
        }
    }

    /// The most that the threads do for one file at a time.
    fn limit_per_file(&self) -> IoUsage {
        IoUsage {
            threads: self.io_queue.threads_per_file,
            writers: self.io_queue.writers_per_file,
            frames: self.frames().count().div_ceil(2) as u32,
        }
    }

    /// Wakes another thread if there is work that it could do. A thread calls this before it enters
    /// the store of `file`, from which it may not return for a long time.
    fn pass_on_work(&self, file: &Attachment) {
        let queue = &self.io_queue;
        let (may_read, may_write) = (self.has_room_to_read(file), self.has_room_to_write(file));
        if queue.loads.with_work().any(|lane| may_read || lane.owner() != file.id)
            || queue.filled.with_work().any(|lane| may_write || lane.owner() != file.id)
        {
            queue.arrived.notify_one();
        }
    }
}
