//! The I/O threads: they read ahead of requests, and write behind a bulk load.

use std::collections::VecDeque;

use arrayvec::ArrayVec;

use super::read_ahead::{Loads, READ_BATCH};
use super::{Engine, RingSlots};
use crate::frame::Residency;
use crate::stats::Counter;
use crate::sys::sync::{Condvar, Mutex, MutexGuard};

/// More loads than this are shared among the threads, unless they merge into one read.
const SCATTERED_BATCH: usize = 64;
/// The most pages in one write behind a load: 1 MiB of the usual ones.
const WRITE_BATCH: usize = 256;
/// One copies and seals its batch while the other's is with the disk.
const WRITERS: usize = 2;
/// Pages that may wait for a writer. Any more are left to their ring.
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
    /// Frames whose claims are queued.
    loads: VecDeque<u32>,
    /// Pages that a bulk load has moved on from.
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

    /// Has the pages written that `ring` has filled, so that their frames are clean when it is back.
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
    /// The life of an I/O thread. Reads go first, since somebody will wait for them.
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
                // Starts again at the front, so that the queue touches little of its memory.
                waiting.loads.clear();
                queue.arrived.wait(waiting, None)
            };
        }
    }

    /// Reads the first few loads, as far as they are of one file.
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

    /// Writes the first few filled pages. Those that this passes over are left to their ring.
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
