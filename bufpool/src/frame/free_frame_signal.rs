//! Sleeping until any frame becomes evictable.

use std::time::Instant;

use super::wait::has_passed;
use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::{Condvar, Mutex, handshake};

/// Where misses wait while every frame is in use (rule 8).
#[derive(Default)]
pub(crate) struct FreeFrameSignal {
    waiters: SeqCstU64,
    /// Counts the frames that became evictable while a miss was waiting.
    releases: Mutex<u64>,
    signalled: Condvar,
}

impl FreeFrameSignal {
    #[inline]
    pub(super) fn is_awaited(&self) -> bool {
        self.waiters.load() != 0
    }

    pub(super) fn signal(&self) {
        *self.releases.lock() += 1;
        self.signalled.notify_all();
    }

    /// Registers a waiter. A frame that becomes evictable from now on is either found by the
    /// caller's next search or ends its next wait.
    pub(crate) fn watch(&self) -> FreeFrameWaiter<'_> {
        self.waiters.fetch_add(1);
        handshake();
        FreeFrameWaiter { free_frame_signal: self, seen: *self.releases.lock() }
    }
}

pub(crate) struct FreeFrameWaiter<'a> {
    free_frame_signal: &'a FreeFrameSignal,
    seen: u64,
}

impl FreeFrameWaiter<'_> {
    /// Sleeps until a frame has become evictable. Returns false if none did before the deadline.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> bool {
        let mut releases = self.free_frame_signal.releases.lock();
        while *releases == self.seen {
            if has_passed(deadline) {
                return false;
            }
            releases = self.free_frame_signal.signalled.wait(releases, deadline);
        }
        self.seen = *releases;
        true
    }
}

impl Drop for FreeFrameWaiter<'_> {
    fn drop(&mut self) {
        self.free_frame_signal.waiters.fetch_sub(1);
    }
}
