//! The number of frames into which one file's pages are being read for tasks.

use std::time::Instant;

use crate::sys::sync::{Condvar, Mutex};

/// A semaphore whose limit may change.
#[derive(Default)]
pub(crate) struct TaskLoads {
    counts: Mutex<Counts>,
    released: Condvar,
}

#[derive(Default)]
struct Counts {
    loads: usize,
    waiters: usize,
    /// When a load that had a frame last ended while another was waiting.
    last_end: Option<Instant>,
}

impl TaskLoads {
    /// Counts a load, unless it would exceed `limit` or pass a waiter.
    pub(crate) fn try_acquire(&self, limit: usize) -> bool {
        let mut counts = self.counts.lock();
        let has_room = counts.loads < limit && counts.waiters == 0;
        counts.loads += usize::from(has_room);
        has_room
    }

    /// Counts a load, once there is room. Returns when a wait for room was last ended by a read.
    pub(crate) fn acquire(&self, limit: usize) -> Option<Instant> {
        let mut counts = self.counts.lock();
        counts.waiters += 1;
        while counts.loads >= limit {
            counts = self.released.wait(counts, None);
        }
        counts.waiters -= 1;
        counts.loads += 1;
        counts.last_end
    }

    pub(crate) fn release(&self, had_frame: bool) {
        let mut counts = self.counts.lock();
        counts.loads -= 1;
        if counts.waiters > 0 {
            counts.last_end = had_frame.then(Instant::now).or(counts.last_end);
            self.released.notify_all();
        }
    }
}
