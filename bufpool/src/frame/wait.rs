//! The queues in which threads and tasks sleep until a frame's state changes, and waking them.

use std::time::Instant;

use super::Frame;
use super::state::State;
use super::wait_list::WaitList;
use crate::sys::sync::{Condvar, MODELLED, Mutex, handshake};
use crate::sys::wake::wake;

/// Frames share wait queues, at the price of an occasional spurious wake-up.
const WAIT_QUEUES: usize = if MODELLED { 1 } else { 256 };

#[derive(Default)]
pub(super) struct WaitQueue {
    /// A frame's priority flags change only under this lock.
    pub(super) list: Mutex<WaitList>,
    pub(super) changed: Condvar,
}

pub(super) struct WaitQueues(Box<[WaitQueue]>);

impl Default for WaitQueues {
    fn default() -> Self {
        Self(std::iter::repeat_with(WaitQueue::default).take(WAIT_QUEUES).collect())
    }
}

impl WaitQueues {
    pub(super) fn iter(&self) -> impl Iterator<Item = &WaitQueue> {
        self.0.iter()
    }
}

impl<'a> Frame<'a> {
    pub(super) fn queue(self) -> &'a WaitQueue {
        &self.array.wait_queues.0[self.id % WAIT_QUEUES]
    }

    /// Applies `step`, and wakes whoever may have waited for it.
    #[inline(always)]
    pub(super) fn release(self, step: impl Fn(State) -> State) {
        self.wake_if_awaited(self.state.update(step));
    }

    #[inline(always)]
    pub(super) fn wake_if_awaited(self, state: State) {
        if self.is_awaited(state) {
            self.out_of_line(move |frame| frame.wake(state));
        }
    }

    /// Whether anyone may be waiting for the change that has led to `state`.
    #[inline(always)]
    pub(super) fn is_awaited(self, state: State) -> bool {
        handshake();
        state.has_sleepers() || self.array.free_frame_signal.is_awaited()
    }

    pub(super) fn wake(self, state: State) {
        if self.array.is_inherited() {
            return;
        }
        if state.has_sleepers() {
            self.wake_sleepers();
        }
        if state.is_available()
            && self.array.free_frame_signal.is_awaited()
            && !self.has_slot_readers(state)
        {
            self.array.free_frame_signal.signal(Some(self.id));
        }
    }

    fn wake_sleepers(self) {
        let queue = self.queue();
        let (mut list, mut wakers) = (queue.list.lock(), Vec::new());
        if !list.take_wakers(self.id, &mut wakers) {
            self.state.update(State::without_sleepers);
        }
        drop(list);
        queue.changed.notify_all();
        wakers.into_iter().for_each(wake);
    }
}

pub(crate) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}
