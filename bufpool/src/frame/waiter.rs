//! A request's place among the waiters for a frame, which keeps it from being starved (rule 9).
//!
//! A running thread may take a latch ahead of sleeping ones, which keeps a contended latch busy.
//! But a waiter with a [`Priority`] goes before the requests of those kinds that came after it.
//! Nobody yields to a later waiter, so priorities form no cycle.

use std::mem::take;
use std::sync::atomic::Ordering::Relaxed;
use std::task::{Poll, Waker};
use std::time::{Duration, Instant};

use super::intent::{Access, Intent, LatchConflict, Turn};
use super::state::{Priority, State};
use super::task_waiter::longer_lease;
use super::wait::has_passed;
use super::wait_list::{Entry, Task, WaitList};
use super::{Frame, WaitMode, thread_holds_latch};
use crate::id::PageId;
use crate::sys::sync::{MODELLED, MutexGuard, handshake};

/// A waiter is starved if it wakes up after this long and is still refused. A hand-over to a
/// sleeper costs as much as hundreds of latches, so it must not happen at every release.
const PATIENCE: Duration = Duration::from_micros(if MODELLED { 0 } else { 500 });

/// Readers that hold a guard pass a writer until it has waited this long. Most writers find a gap
/// between them sooner, and no reader has to sleep for those.
const GRACE: Duration = Duration::from_micros(1 << 10);

/// A request that may have to sleep. It enters the wait list when it first does, and must then
/// [leave](Self::leave).
pub(super) struct Waiter<'a> {
    pub(super) frame: Frame<'a>,
    pub(super) page: PageId,
    pub(super) intent: Intent,
    wait_mode: WaitMode,
    ticket: Option<u64>,
    /// When a reader that may hold a guard stops deferring to writers.
    pub(super) overtakes_at: Option<Instant>,
    /// How long a task keeps its place once it has been woken. It is `None` for a thread.
    pub(super) lease: Option<Duration>,
}

enum Next<'a> {
    TryAgain(Turn),
    /// The list stays locked until the waiter is asleep, so that it misses no wake-up.
    Sleep(MutexGuard<'a, WaitList>, Option<Instant>),
}

impl<'a> Waiter<'a> {
    #[inline]
    pub(super) fn new(frame: Frame<'a>, page: PageId, intent: Intent, wait_mode: WaitMode) -> Self {
        Self { frame, page, intent, wait_mode, ticket: None, overtakes_at: None, lease: None }
    }

    /// Sleeps if the request is still refused. Returns the turn with which to try again.
    pub(super) fn sleep(&mut self) -> Turn {
        match self.prepare_to_sleep() {
            Next::TryAgain(turn) => turn,
            Next::Sleep(list, deadline) => {
                self.turn(&self.frame.queue().changed.wait(list, deadline))
            }
        }
    }

    /// Like [`sleep`](Self::sleep), for a task.
    pub(super) fn poll_sleep(&mut self, waker: &Waker) -> Poll<Turn> {
        let waker = waker.clone();
        match self.prepare_to_sleep() {
            Next::TryAgain(turn) => Poll::Ready(turn),
            Next::Sleep(mut list, deadline) => {
                let task = self.ticket.and_then(|ticket| list.entry(ticket).task.as_mut());
                let _previous = task.expect("a task has been entered").sleep(waker, deadline);
                drop(list);
                Poll::Pending
            }
        }
    }

    fn prepare_to_sleep(&mut self) -> Next<'a> {
        let Self { frame, page, intent, wait_mode, .. } = *self;
        let queue = frame.queue();
        let mut list = queue.list.lock();
        let (state, has_lost_priority) = self.announce(&mut list);
        handshake();
        let turn = self.turn(&list);
        if has_lost_priority {
            drop(list);
            frame.wake(state);
            return Next::TryAgain(turn);
        }
        let mut deadline = wait_mode.deadline();
        let blocked = match state.grant(intent, Turn::Next) {
            Ok(_) if turn == Turn::Later => {
                deadline = deadline.into_iter().chain(self.overtakes_at).min();
                true
            }
            Ok(_) => intent.excludes_readers() && frame.has_slot_readers(state),
            Err(conflict) => {
                // A flush that has yielded to this one may not be allowed to wait for the writer.
                if (intent, conflict, turn) == (Intent::Flush, LatchConflict::Writer, Turn::Next)
                    && list.of(frame.id).any(|entry| !entry.waits_for_users)
                {
                    queue.changed.notify_all();
                }
                wait_mode.waits_for(conflict)
            }
        };
        if blocked && frame.holds(page) {
            Next::Sleep(list, deadline)
        } else {
            Next::TryAgain(turn)
        }
    }

    /// Enters this waiter and its priority in the list and in the state word. Returns the new
    /// state, and whether the waiter has lost a priority for which others may be waiting.
    fn announce(&mut self, list: &mut WaitList) -> (State, bool) {
        let (frame, intent, now) = (self.frame, self.intent, Instant::now());
        let has_slept = self.ticket.is_some();
        if self.ticket.take_if(|&mut ticket| !list.contains(ticket)).is_some() {
            self.lease = self.lease.map(longer_lease);
        }
        let ticket = *self.ticket.get_or_insert_with(|| {
            list.push(|ticket| Entry {
                ticket,
                frame: frame.id,
                intent,
                waits_for_users: self.wait_mode.waits_for(LatchConflict::Writer),
                since: now,
                priority: Priority::NONE,
                task: self.lease.map(|lease| Task::awake(lease, now)),
            })
        });
        let is_starved = has_slept && now >= list.entry(ticket).since + PATIENCE;
        let before = take(&mut list.entry(ticket).priority);
        let others = list.priority(frame.id);
        let state = frame.state.update(|state| {
            state.with_sleeper().with_priority(others.union(state.priority_for(intent, is_starved)))
        });
        let priority = state.priority_for(intent, is_starved);
        list.entry(ticket).priority = priority;
        (state, !priority.includes(before))
    }

    fn turn(&mut self, list: &WaitList) -> Turn {
        let mut earlier = list.of(self.frame.id).take_while(|it| Some(it.ticket) != self.ticket);
        let Some(first) = earlier.find(|entry| entry.priority.holds_back(self.intent)) else {
            return Turn::Next;
        };
        // The writer may be waiting, through other threads, for a guard that this reader holds.
        if self.overtakes_at.is_none() && self.intent.is_read() && self.may_hold_latch() {
            let deferral = callers_deferral(first.since.elapsed());
            // Loom's sleeps never time out, so in the models the time is up at once.
            let deferral = if MODELLED { Duration::ZERO } else { deferral };
            self.overtakes_at = Some(Instant::now() + deferral);
        }
        if has_passed(self.overtakes_at) { Turn::Next } else { Turn::Later }
    }

    fn may_hold_latch(&self) -> bool {
        self.lease.is_some() || self.frame.array.caller_may_hold_latch()
    }

    /// Ends the wait, and with it the priority.
    #[inline]
    pub(super) fn leave(&mut self, is_granted: bool) {
        if let Some(ticket) = self.ticket.take() {
            self.frame.remove_waiter(ticket, is_granted);
        }
    }
}

impl Frame<'_> {
    /// Whether a reader that will not wait may pass the frame's waiting writers now.
    pub(super) fn may_overtake(self) -> bool {
        if thread_holds_latch() {
            return true;
        }
        if !self.array.has_detached_latches.load(Relaxed) {
            return false;
        }
        let (list, intent) = (self.queue().list.lock(), Intent::Read(Access::Silent));
        let first = list.of(self.id).find(|entry| entry.priority.holds_back(intent));
        first.is_none_or(|first| callers_deferral(first.since.elapsed()).is_zero())
    }

    fn remove_waiter(self, ticket: u64, is_granted: bool) {
        let mut list = self.queue().list.lock();
        let Some(entry) = list.remove(ticket, is_granted) else { return };
        // A task that would write may have been woken in place of those behind it.
        let is_followed =
            entry.priority != Priority::NONE || (entry.task.is_some() && entry.intent.is_write());
        let state = is_followed.then(|| self.announce_priority(&list));
        drop(list);
        // A grant keeps out whoever yielded to this waiter, and its release will wake them.
        if !is_granted && let Some(state) = state {
            self.wake_if_awaited(state);
        }
    }

    /// Updates the flags after waiters have left the locked `list`, and returns the new state.
    pub(super) fn announce_priority(self, list: &WaitList) -> State {
        let others = list.priority(self.id);
        self.state.update(|state| state.with_priority(others))
    }
}

/// Most readers that only may hold a guard hold none, so they defer during the [`GRACE`] too.
fn callers_deferral(waited: Duration) -> Duration {
    if waited < GRACE && !thread_holds_latch() { GRACE - waited } else { deferral(waited) }
}

/// How long a reader that holds a guard defers to a writer that has `waited` so far.
///
/// The writer's wait is divided into periods that double in length. Such readers pass in the first
/// quarter of each, so a writer that depends on them deadlocks nobody, however often they read. In
/// the rest they all defer, so the writer gets in once that is longer than they hold the page.
fn deferral(waited: Duration) -> Duration {
    if waited < GRACE {
        return Duration::ZERO;
    }
    let waited = waited.as_micros() as u64;
    let start = 1 << waited.ilog2();
    Duration::from_micros(if waited < start + start / 4 { 0 } else { 2 * start - waited })
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests {
    use super::*;

    #[test]
    fn readers_defer_together_for_ever_longer_and_pass_freely_in_between() {
        let deferral = |waited| deferral(Duration::from_micros(waited)).as_micros() as u64;
        assert_eq!([0, 400, 1023].map(deferral), [0; 3]);
        for start in (10..40).map(|power| 1 << power) {
            let closes = start + start / 4;
            assert_eq!([start, closes - 1].map(deferral), [0, 0]);
            for waited in [closes, closes + start / 2, 2 * start - 1] {
                assert_eq!(waited + deferral(waited), 2 * start);
            }
        }
    }
}
