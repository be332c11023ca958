//! The I/O threads: they read ahead of requests, and write behind a bulk load.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::read_ahead::{Loads, READ_BATCH};
use super::{Engine, RingSlots};
use crate::frame::Residency;
use crate::stats::Counter;
use crate::sys::sync::{Condvar, Mutex, MutexGuard};

/// A thread takes at most this many loads, unless they are consecutive and so merge into one read.
const SCATTERED_BATCH: usize = 64;
/// The most pages in one write behind a bulk load. It is 1 MiB of 4 KiB pages.
const WRITE_BATCH: usize = 256;
/// With two writers, one copies and checksums its batch while the other waits for the disk.
const WRITERS: usize = 2;
/// The most pages that may wait for a writer. The ring buffer writes any others itself.
const WRITE_BACKLOG: usize = 16 * WRITE_BATCH;

/// The work that waits for an I/O thread.
pub(crate) struct IoQueue {
    pub(super) has_threads: bool,
    /// Whether threads other than the caller's may write for it.
    pub(super) writes_behind: bool,
    waiting: Mutex<Waiting>,
    arrived: Condvar,
}

struct Waiting {
    /// The frames that have been claimed for read-ahead and wait to be read.
    loads: VecDeque<u32>,
    /// The pages that a bulk load has finished filling.
    filled: VecDeque<Residency>,
    /// How many more threads may write. One is always left to read.
    idle_writers: usize,
    is_stopping: bool,
}

impl IoQueue {
    pub(super) fn new(frames: usize, threads: usize, may_write: bool) -> Self {
        let idle_writers = if may_write { threads.saturating_sub(1).min(WRITERS) } else { 0 };
        let loads = VecDeque::with_capacity(if threads > 0 { frames } else { 0 });
        let filled = VecDeque::with_capacity(if idle_writers > 0 { WRITE_BACKLOG } else { 0 });
        Self {
            has_threads: threads > 0,
            writes_behind: idle_writers > 0,
            waiting: Mutex::new(Waiting { loads, filled, idle_writers, is_stopping: false }),
            arrived: Condvar::default(),
        }
    }

    pub(super) fn submit(&self, loads: &mut Loads<'_>) {
        let frames = loads.drain(..).map(|loading| loading.enqueue() as u32);
        self.waiting.lock().loads.extend(frames);
        self.arrived.notify_one();
    }

    /// Submits the pages that `ring` has filled, so that their frames are clean when the ring
    /// reuses them.
    pub(crate) fn write_behind(&self, ring: &mut RingSlots) {
        if self.writes_behind
            && let Some(filled) = ring.take_filled(WRITE_BATCH)
        {
            let mut waiting = self.waiting.lock();
            let space = WRITE_BACKLOG - waiting.filled.len();
            waiting.filled.extend(filled.take(space));
            drop(waiting);
            self.arrived.notify_one();
        }
    }

    pub(crate) fn stop(&self) {
        self.waiting.lock().is_stopping = true;
        self.arrived.notify_all();
    }
}

type Locked<'a> = MutexGuard<'a, Waiting>;

impl Engine {
    /// The main loop of an I/O thread. Reads come first, since a request will soon wait for them.
    pub(crate) fn serve_io(&self) {
        let queue = &self.io_queue;
        let mut waiting = queue.waiting.lock();
        loop {
            waiting = if !waiting.loads.is_empty() {
                self.serve_loads(waiting);
                queue.waiting.lock()
            } else if waiting.is_stopping {
                return;
            } else if !waiting.filled.is_empty() && waiting.idle_writers > 0 {
                waiting.idle_writers -= 1;
                self.serve_filled(waiting);
                let mut waiting = queue.waiting.lock();
                waiting.idle_writers += 1;
                waiting
            } else {
                // Clearing resets the queue to the front of its buffer, so that it touches little
                // memory.
                waiting.loads.clear();
                queue.arrived.wait(waiting, None)
            };
        }
    }

    /// Reads a batch from the front of the queue. All of its pages belong to one file.
    fn serve_loads(&self, mut waiting: Locked<'_>) {
        let page_in = |frame: u32| self.frames().header(frame as usize).page();
        let first = page_in(waiting.loads[0]);
        let belongs = |&(index, &frame): &(usize, &u32)| {
            let page = page_in(frame);
            let is_merged = page.number.wrapping_sub(first.number) == index as u64;
            page.file == first.file && (index < SCATTERED_BATCH || is_merged)
        };
        let count = waiting.loads.iter().take(READ_BATCH).enumerate().take_while(belongs).count();
        let frames = waiting.loads.drain(..count);
        let mut loads: Loads<'_> =
            frames.map(|frame| self.directory.dequeue(frame as usize)).collect();
        if !waiting.loads.is_empty() {
            self.io_queue.arrived.notify_one();
        }
        drop(waiting);
        if let Some(file) = self.directory.file(first.file) {
            self.complete_ahead(&file, &mut loads);
        }
    }

    /// Writes a batch of filled pages. If it skips one, the ring buffer writes that page later.
    fn serve_filled(&self, mut waiting: Locked<'_>) {
        let count = waiting.filled.len().min(WRITE_BATCH);
        let residencies =
            waiting.filled.drain(..count).filter(|&residency| self.frames().is_current(residency));
        let frames = residencies.map(|residency| self.frames().at(residency.frame as usize));
        let unused = frames.filter(|frame| frame.is_evictable());
        let mut pages: ArrayVec<_, WRITE_BATCH> =
            unused.map(|frame| (frame.page(), frame.id())).collect();
        drop(waiting);
        self.note_outcome(self.write_pages(&mut pages, Counter::RingWrites));
    }
}
