//! Passes requests from any thread to the reactor, and wakes the reactor if it sleeps.

use std::collections::VecDeque;
use std::io;
use std::os::fd::{AsFd, BorrowedFd, OwnedFd};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustix::event::{EventfdFlags, eventfd};

use super::{READS_MAX, Request};
use crate::os::{Mutex, avoiding_standard_descriptors};

pub(super) struct Inbox {
    /// No I/O and none of the user's code runs under this lock.
    state: Mutex<State>,
    /// This is set only under the lock, so whoever changes the state afterwards sees it.
    is_asleep: AtomicBool,
    /// An eventfd, which the reactor creates before it first sleeps.
    doorbell: OnceLock<OwnedFd>,
}

#[derive(Default)]
struct State {
    requests: VecDeque<Request>,
    is_closed: bool,
}

impl Inbox {
    pub(super) fn new() -> Self {
        Self { state: Mutex::default(), is_asleep: false.into(), doorbell: OnceLock::new() }
    }

    pub(super) fn open_doorbell(&self) -> io::Result<BorrowedFd<'_>> {
        let doorbell = avoiding_standard_descriptors(|| eventfd(0, EventfdFlags::CLOEXEC))?;
        Ok(self.doorbell.get_or_init(|| doorbell).as_fd())
    }

    /// Queues `request`, or declines it if the inbox is closed or full.
    pub(super) fn push(&self, request: Request) {
        let mut state = self.state.lock();
        if state.is_closed || state.requests.len() >= READS_MAX as usize {
            drop(state);
            return request.decline();
        }
        state.requests.push_back(request);
        drop(state);
        self.wake();
    }

    /// Refuses all later requests. The queued ones can still be taken.
    pub(super) fn close(&self) {
        self.state.lock().is_closed = true;
        self.wake();
    }

    fn wake(&self) {
        if self.is_asleep.load(Relaxed)
            && self.is_asleep.swap(false, Relaxed)
            && let Some(doorbell) = self.doorbell.get()
        {
            // The write could block or fail only if the 64-bit counter were full.
            _ = rustix::io::write(doorbell, &1_u64.to_ne_bytes());
        }
    }

    /// Moves the queued requests to the empty `batch`, and returns whether more may come. If there
    /// are none, the reactor may sleep, because the next change rings the doorbell.
    pub(super) fn take(&self, batch: &mut VecDeque<Request>) -> bool {
        let mut state = self.state.lock();
        std::mem::swap(&mut state.requests, batch);
        self.is_asleep.store(batch.is_empty(), Relaxed);
        !state.is_closed
    }

    /// Saves other threads the system call, until the next [`take`](Self::take).
    pub(super) fn mark_awake(&self) {
        self.is_asleep.store(false, Relaxed);
    }
}
