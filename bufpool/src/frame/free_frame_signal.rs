//! Sleeping until any frame becomes evictable.

use std::time::Instant;

use super::wait::has_passed;
use crate::id::FrameId;
use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::{Condvar, Mutex, handshake};

/// Where misses wait while every frame is in use (rule 8).
#[derive(Default)]
pub(crate) struct FreeFrameSignal {
    waiters: SeqCstU64,
    releases: Mutex<Releases>,
    signalled: Condvar,
}

/// The frames that became evictable while a miss was waiting.
#[derive(Clone, Copy, Default)]
struct Releases {
    count: u64,
    last: Option<FrameId>,
}

impl FreeFrameSignal {
    #[inline]
    pub(crate) fn is_awaited(&self) -> bool {
        self.waiters.load() != 0
    }

    /// Reports that `frame` has become evictable, or else that a miss may find some other.
    pub(crate) fn signal(&self, frame: Option<FrameId>) {
        let mut releases = self.releases.lock();
        *releases = Releases { count: releases.count + 1, last: frame };
        drop(releases);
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
    seen: Releases,
}

impl FreeFrameWaiter<'_> {
    /// Sleeps until a frame has become evictable. Returns false once the deadline has passed, even
    /// if frames keep coming and going.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> bool {
        let mut releases = self.free_frame_signal.releases.lock();
        while !has_passed(deadline) {
            if releases.count != self.seen.count {
                self.seen = *releases;
                return true;
            }
            releases = self.free_frame_signal.signalled.wait(releases, deadline);
        }
        false
    }

    /// The frame whose release ended the last wait.
    pub(crate) fn released_frame(&self) -> Option<FrameId> {
        self.seen.last
    }
}

impl Drop for FreeFrameWaiter<'_> {
    fn drop(&mut self) {
        self.free_frame_signal.waiters.fetch_sub(1);
    }
}
