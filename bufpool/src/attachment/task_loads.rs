//! The number of one file's pages that are being loaded for tasks.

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
}

impl TaskLoads {
    /// Counts a load, unless it would exceed `limit` or pass a waiter.
    pub(crate) fn try_acquire(&self, limit: usize) -> bool {
        let mut counts = self.counts.lock();
        let has_room = counts.loads < limit && counts.waiters == 0;
        counts.loads += usize::from(has_room);
        has_room
    }

    /// Counts a load, once there is room for it.
    pub(crate) fn acquire(&self, limit: usize) {
        let mut counts = self.counts.lock();
        counts.waiters += 1;
        while counts.loads >= limit {
            counts = self.released.wait(counts, None);
        }
        counts.waiters -= 1;
        counts.loads += 1;
    }

    pub(crate) fn release(&self) {
        let mut counts = self.counts.lock();
        counts.loads -= 1;
        if counts.waiters > 0 {
            self.released.notify_all();
        }
    }
}
