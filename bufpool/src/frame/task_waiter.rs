//! A task's wait for a latch or a pin.
//!
//! A task queues as a thread does, but leaves a waker in the list instead of sleeping. It acquires
//! the frame in its own poll, so a future that is dropped or forgotten never holds a latch.

use std::task::{Poll, Waker, ready};
use std::time::{Duration, Instant};

use super::intent::{Intent, LatchConflict, Turn};
use super::state::State;
use super::waiter::Waiter;
use super::{Access, Exclusive, Frame, FrameArray, Pinned, Shared, WaitMode, WriteConditions};
use crate::id::PageId;
use crate::sys::wake::wake;

/// How long the pool keeps a place or a page for a task that it has woken. If the task turns out to
/// have been only slow, its next lease is [longer](longer_lease).
pub(crate) const LEASE: Duration = Duration::from_millis(10);

pub(crate) fn longer_lease(lease: Duration) -> Duration {
    (2 * lease).min(1024 * LEASE)
}

/// A request for a token of type `T`. Dropping it gives up its place.
pub(crate) struct TaskWaiter<'a, T> {
    waiter: Waiter<'a>,
    token: fn(Frame<'a>) -> T,
}

impl<'a> TaskWaiter<'a, Shared<'a>> {
    pub(crate) fn to_read(frame: Frame<'a>, page: PageId, access: Access) -> Self {
        Self::new(frame, page, Intent::Read(access), Shared::counted)
    }
}

impl<'a> TaskWaiter<'a, Exclusive<'a>> {
    pub(crate) fn to_write(frame: Frame<'a>, page: PageId, access: Access) -> Self {
        let intent = Intent::Write { access, conditions: WriteConditions::PLAIN };
        Self::new(frame, page, intent, Exclusive::new)
    }
}

impl<'a> TaskWaiter<'a, Pinned<'a>> {
    pub(crate) fn to_pin(frame: Frame<'a>, page: PageId, access: Access) -> Self {
        Self::new(frame, page, Intent::Pin(access), Pinned::adopt)
    }
}

impl<'a, T> TaskWaiter<'a, T> {
    fn new(frame: Frame<'a>, page: PageId, intent: Intent, token: fn(Frame<'a>) -> T) -> Self {
        let mut waiter = Waiter::new(frame, page, intent, WaitMode::Unlimited);
        waiter.lease = Some(LEASE);
        Self { waiter, token }
    }

    /// Returns the token and the frame's previous state. After `Pending`, somebody must call
    /// [`FrameArray::expire_waiters`] by [`due`](Self::due).
    #[inline]
    pub(crate) fn poll(&mut self, waker: &Waker) -> Poll<Result<(T, State), LatchConflict>> {
        let Waiter { frame, page, intent, .. } = self.waiter;
        if frame.array.is_inherited() {
            return Poll::Ready(Err(LatchConflict::WrongPage));
        }
        let mut turn = Turn::Later;
        loop {
            match frame.try_acquire_in_turn(page, intent, turn) {
                Err(conflict) if WaitMode::Unlimited.waits_for(conflict) => {
                    turn = ready!(self.waiter.poll_sleep(waker));
                }
                outcome => {
                    self.waiter.leave(outcome.is_ok());
                    return Poll::Ready(outcome.map(|before| ((self.token)(frame), before)));
                }
            }
        }
    }

    pub(crate) fn due(&self) -> Instant {
        let now = Instant::now();
        let overtakes_at = self.waiter.overtakes_at.filter(|&at| at > now);
        overtakes_at.map_or(now + LEASE, |at| at.min(now + LEASE))
    }
}

impl<T> Drop for TaskWaiter<'_, T> {
    #[inline]
    fn drop(&mut self) {
        if !self.waiter.frame.array.is_inherited() {
            self.waiter.leave(false);
        }
    }
}

impl FrameArray {
    /// Wakes the tasks that have deferred to a writer for long enough, and removes those that were
    /// woken and have not come back. Returns when to call this again.
    pub(crate) fn expire_waiters(&self, now: Instant) -> Option<Instant> {
        let next_due = self.wait_queues.iter().filter_map(|queue| {
            let (mut list, mut wakers) = (queue.list.lock(), Vec::new());
            let frames = list.expire(now, &mut wakers);
            for &frame in &frames {
                self.at(frame).announce_priority(&list);
            }
            let next_due = list.next_due(now);
            drop(list);
            wakers.into_iter().for_each(wake);
            for frame in frames.into_iter().map(|frame| self.at(frame)) {
                frame.wake_if_awaited(frame.state());
            }
            next_due
        });
        next_due.min()
    }
}
