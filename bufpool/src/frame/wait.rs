//! Sleeping until a frame's state changes, and waking the sleepers.

use std::time::Instant;

use super::intent::{Intent, LatchConflict};
use super::state::State;
use super::{Frame, WaitMode};
use crate::id::PageId;
use crate::sys::sync::{Condvar, MODELLED, Mutex, handshake};

/// Frames share wait queues, at the price of an occasional spurious wake-up.
const WAIT_QUEUES: usize = if MODELLED { 1 } else { 256 };

#[derive(Default)]
struct WaitQueue {
    lock: Mutex<()>,
    changed: Condvar,
}

pub(super) struct WaitQueues(Box<[WaitQueue]>);

impl Default for WaitQueues {
    fn default() -> Self {
        Self(std::iter::repeat_with(WaitQueue::default).take(WAIT_QUEUES).collect())
    }
}

impl<'a> Frame<'a> {
    fn queue(self) -> &'a WaitQueue {
        &self.array.wait_queues.0[self.id % WAIT_QUEUES]
    }

    /// Sleeps if `intent` is still refused. Returns whether the caller now has priority, which it
    /// must use or [give up](Self::give_up_priority).
    pub(super) fn sleep(
        self,
        page: PageId,
        intent: Intent,
        has_slept: bool,
        has_priority: bool,
        wait_mode: WaitMode,
    ) -> bool {
        let queue = self.queue();
        let lock = queue.lock.lock();
        let state = self.state.update(|state| state.with_sleeper(intent, has_slept));
        handshake();
        let blocked = match state.grant(intent) {
            Ok(_) => intent.excludes_readers() && self.has_slot_readers(state),
            // The pins' owners may need to read the page before they unpin it.
            Err(LatchConflict::Pins) if has_priority => {
                drop(lock);
                self.give_up_priority();
                return false;
            }
            Err(conflict) => wait_mode.waits_for(conflict),
        };
        if blocked && self.holds(page) {
            drop(queue.changed.wait(lock, wait_mode.deadline()));
        }
        has_priority || state.asks_for_priority(intent, has_slept)
    }

    /// Clears both priorities. Other waiters wake up, and set theirs again.
    pub(super) fn give_up_priority(self) {
        self.release(State::without_priority);
    }

    /// Applies `step`, and wakes whoever may have waited for it.
    #[inline(always)]
    pub(super) fn release(self, step: impl Fn(State) -> State) {
        let state = self.state.update(step);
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
        let lock = queue.lock.lock();
        self.state.update(State::without_sleepers);
        drop(lock);
        queue.changed.notify_all();
    }
}

pub(super) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}
