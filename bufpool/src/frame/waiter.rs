//! A thread's place among the waiters for a frame, which keeps it from being starved (rule 9).
//!
//! A running thread may take a latch ahead of sleeping ones, which keeps a contended latch busy.
//! But a waiter with a [`Priority`] goes before the requests of those kinds that came after it.
//! Nobody yields to a later waiter, so priorities form no cycle.

use std::mem::take;
use std::time::{Duration, Instant};

use super::intent::{Intent, LatchConflict, Turn};
use super::state::{Priority, State};
use super::wait::has_passed;
use super::{Frame, WaitMode, thread_holds_latch};
use crate::id::{FrameId, PageId};
use crate::sys::sync::{MODELLED, handshake};

/// A waiter is starved if it wakes up after this long and is still refused. A hand-over to a
/// sleeper costs as much as hundreds of latches, so it must not happen at every release.
const PATIENCE: Duration = Duration::from_micros(if MODELLED { 0 } else { 500 });

/// Readers that hold a guard pass a writer until it has waited this long. Most writers find a gap
/// between them sooner, and no reader has to sleep for those.
const GRACE: Duration = Duration::from_micros(1 << 10);

/// The waiters for the frames that share a wait queue, in the order in which they came. It has at
/// most one entry for each thread.
pub(super) struct WaitList {
    entries: Vec<Entry>,
    tickets: u64,
}

impl Default for WaitList {
    /// A wait allocates only if more threads than this, and than ever before, share the queue.
    fn default() -> Self {
        Self { entries: Vec::with_capacity(4), tickets: 0 }
    }
}

struct Entry {
    ticket: u64,
    frame: FrameId,
    intent: Intent,
    waits_for_users: bool,
    /// When it came, or last started over.
    since: Instant,
    priority: Priority,
}

impl WaitList {
    fn position(&self, ticket: u64) -> usize {
        let position = self.entries.binary_search_by_key(&ticket, |entry| entry.ticket);
        position.expect("only its waiter removes an entry")
    }

    fn of(&self, frame: FrameId) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.frame == frame)
    }

    /// What the frame's state word must announce.
    fn priority(&self, frame: FrameId) -> Priority {
        self.of(frame).fold(Priority::NONE, |all, entry| all.union(entry.priority))
    }

    /// Removes a waiter. Returns whether the frame's flags may be out of date.
    fn remove(&mut self, ticket: u64, is_granted: bool) -> bool {
        let position = self.position(ticket);
        let Entry { frame, intent, mut priority, .. } = self.entries.remove(position);
        // The writers behind one that is served start over. Otherwise each would starve while the
        // others are woken in turn, and the convoy would never end. Those ahead of it do not, so
        // this happens to a writer only once for each that came before it.
        if is_granted && intent.is_write() {
            for entry in &mut self.entries[position..] {
                if entry.frame == frame && entry.intent.is_write() {
                    entry.since = Instant::now();
                    priority = priority.union(take(&mut entry.priority));
                }
            }
        }
        priority != Priority::NONE
    }
}

/// A request that may have to sleep. It enters the wait list when it first does, and must then
/// [leave](Self::leave).
pub(super) struct Waiter<'a> {
    frame: Frame<'a>,
    page: PageId,
    intent: Intent,
    wait_mode: WaitMode,
    ticket: Option<u64>,
    /// When a reader that holds a guard stops deferring to writers.
    overtakes_at: Option<Instant>,
}

impl<'a> Waiter<'a> {
    pub(super) fn new(frame: Frame<'a>, page: PageId, intent: Intent, wait_mode: WaitMode) -> Self {
        Self { frame, page, intent, wait_mode, ticket: None, overtakes_at: None }
    }

    /// Sleeps if the request is still refused. Returns the turn with which to try again.
    pub(super) fn sleep(&mut self) -> Turn {
        let Self { frame, page, intent, wait_mode, .. } = *self;
        let queue = frame.queue();
        let mut list = queue.list.lock();
        let (state, has_lost_priority) = self.announce(&mut list);
        handshake();
        let turn = self.turn(&list);
        if has_lost_priority {
            drop(list);
            frame.wake(state);
            return turn;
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
            list = queue.changed.wait(list, deadline);
            return self.turn(&list);
        }
        turn
    }

    /// Enters this waiter and its priority in the list and in the state word. Returns the new
    /// state, and whether the waiter has lost a priority for which others may be waiting.
    fn announce(&mut self, list: &mut WaitList) -> (State, bool) {
        let (frame, intent, now) = (self.frame, self.intent, Instant::now());
        let has_slept = self.ticket.is_some();
        let ticket = *self.ticket.get_or_insert_with(|| {
            list.tickets += 1;
            list.entries.push(Entry {
                ticket: list.tickets,
                frame: frame.id,
                intent,
                waits_for_users: self.wait_mode.waits_for(LatchConflict::Writer),
                since: now,
                priority: Priority::NONE,
            });
            list.tickets
        });
        let position = list.position(ticket);
        let is_starved = has_slept && now >= list.entries[position].since + PATIENCE;
        let before = take(&mut list.entries[position].priority);
        let others = list.priority(frame.id);
        let state = frame.state.update(|state| {
            state.with_sleeper().with_priority(others.union(state.priority_for(intent, is_starved)))
        });
        let priority = state.priority_for(intent, is_starved);
        list.entries[position].priority = priority;
        (state, !priority.includes(before))
    }

    fn turn(&mut self, list: &WaitList) -> Turn {
        let mut earlier = list.of(self.frame.id).take_while(|it| Some(it.ticket) != self.ticket);
        let Some(first) = earlier.find(|entry| entry.priority.holds_back(self.intent)) else {
            return Turn::Next;
        };
        // The writer may be waiting, through other threads, for a guard that this reader holds.
        if self.overtakes_at.is_none() && self.intent.is_read() && thread_holds_latch() {
            // Loom's sleeps never time out, so in the models the time is up at once.
            let deferral = if MODELLED { Duration::ZERO } else { deferral(first.since.elapsed()) };
            self.overtakes_at = Some(Instant::now() + deferral);
        }
        if has_passed(self.overtakes_at) { Turn::Next } else { Turn::Later }
    }

    /// Ends the wait, and with it the priority.
    pub(super) fn leave(self, is_granted: bool) {
        let (frame, Some(ticket)) = (self.frame, self.ticket) else { return };
        let mut list = frame.queue().list.lock();
        if !list.remove(ticket, is_granted) {
            return;
        }
        let others = list.priority(frame.id);
        let state = frame.state.update(|state| state.with_priority(others));
        drop(list);
        // A grant keeps out whoever yielded to this waiter, and its release will wake them.
        if !is_granted && frame.is_awaited(state) {
            frame.wake(state);
        }
    }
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
