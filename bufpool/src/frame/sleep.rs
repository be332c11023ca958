//! Sleeping until a frame changes, or until any frame can be had.

use std::time::Instant;

use super::state::{Obstacle, State, Want};
use super::{Frame, Patience};
use crate::id::PageId;
use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::{Condvar, MODELLED, Mutex, handshake};

/// Frames share rooms, at the price of a needless wake-up now and then.
const ROOMS: usize = if MODELLED { 1 } else { 256 };

#[derive(Default)]
struct Room {
    lock: Mutex<()>,
    changed: Condvar,
}

pub(super) struct Dormitory(Box<[Room]>);

impl Default for Dormitory {
    fn default() -> Self {
        Self(std::iter::repeat_with(Room::default).take(ROOMS).collect())
    }
}

impl<'a> Frame<'a> {
    fn room(self) -> &'a Room {
        &self.array.dormitory.0[self.id % ROOMS]
    }

    /// Sleeps if `want` is still refused. Returns whether the caller now has a turn, which it must
    /// use or [withdraw](Self::withdraw).
    pub(super) fn sleep(
        self,
        page: PageId,
        want: Want,
        passed_over: bool,
        has_turn: bool,
        patience: Patience,
    ) -> bool {
        let room = self.room();
        let lock = room.lock.lock();
        let state = self.state.update(|state| state.with_sleeper(want, passed_over));
        handshake();
        let blocked = match state.grant(want) {
            Ok(_) => want.excludes_readers() && self.has_slot_readers(state),
            // The pins' owners may need to read before they let go.
            Err(Obstacle::Pins) if has_turn => {
                drop(lock);
                self.withdraw();
                return false;
            }
            Err(obstacle) => patience.waits_for(obstacle),
        };
        if blocked && self.holds(page) {
            drop(room.changed.wait(lock, patience.deadline()));
        }
        has_turn || state.calls_for_turn(want, passed_over)
    }

    /// Gives up a turn. Others that still want one wake, and ask again.
    pub(super) fn withdraw(self) {
        self.release(State::without_turns);
    }

    /// Applies `step`, and wakes whoever may have waited for it.
    #[inline(always)]
    pub(super) fn release(self, step: impl Fn(State) -> State) {
        let state = self.state.update(step);
        if self.is_awaited(state) {
            self.rarely(move |frame| frame.wake(state));
        }
    }

    /// Whether anyone may be waiting for the change that has led to `state`.
    #[inline(always)]
    pub(super) fn is_awaited(self, state: State) -> bool {
        handshake();
        state.has_sleepers() || self.array.vacancy.is_awaited()
    }

    pub(super) fn wake(self, state: State) {
        if self.array.is_inherited() {
            return;
        }
        if state.has_sleepers() {
            self.wake_sleepers();
        }
        if state.is_available() && self.array.vacancy.is_awaited() && !self.has_slot_readers(state)
        {
            self.array.vacancy.signal();
        }
    }

    fn wake_sleepers(self) {
        let room = self.room();
        let lock = room.lock.lock();
        self.state.update(State::without_sleepers);
        drop(lock);
        room.changed.notify_all();
    }
}

/// Where misses wait while every frame is in use (rule 8).
#[derive(Default)]
pub(crate) struct Vacancy {
    waiters: SeqCstU64,
    /// How often a frame has come free while somebody waited.
    chances: Mutex<u64>,
    signalled: Condvar,
}

impl Vacancy {
    #[inline]
    fn is_awaited(&self) -> bool {
        self.waiters.load() != 0
    }

    fn signal(&self) {
        *self.chances.lock() += 1;
        self.signalled.notify_all();
    }

    /// Starts watching. A frame that comes free from now on is either found by the caller's next
    /// search or ends its next wait.
    pub(crate) fn watch(&self) -> Watch<'_> {
        self.waiters.fetch_add(1);
        handshake();
        Watch { vacancy: self, seen: *self.chances.lock() }
    }
}

pub(crate) struct Watch<'a> {
    vacancy: &'a Vacancy,
    seen: u64,
}

impl Watch<'_> {
    /// Sleeps until a frame has come free. Returns false if none did before the deadline.
    pub(crate) fn wait(&mut self, deadline: Option<Instant>) -> bool {
        let mut chances = self.vacancy.chances.lock();
        while *chances == self.seen {
            if has_passed(deadline) {
                return false;
            }
            chances = self.vacancy.signalled.wait(chances, deadline);
        }
        self.seen = *chances;
        true
    }
}

impl Drop for Watch<'_> {
    fn drop(&mut self) {
        self.vacancy.waiters.fetch_sub(1);
    }
}

pub(super) fn has_passed(deadline: Option<Instant>) -> bool {
    deadline.is_some_and(|deadline| Instant::now() >= deadline)
}
