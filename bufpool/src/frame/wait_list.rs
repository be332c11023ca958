//! The threads and tasks that wait for the frames of one wait queue, in the order in which they
//! came.

use std::collections::BTreeMap;
use std::mem::take;
use std::task::Waker;
use std::time::{Duration, Instant};

use super::intent::Intent;
use super::state::Priority;
use crate::id::FrameId;

/// It has at most one entry for each thread, and one for each future that waits.
pub(super) struct WaitList {
    entries: Vec<Entry>,
    tickets: u64,
}

impl Default for WaitList {
    /// A wait allocates only if more waiters than this, and than ever before, share the queue.
    fn default() -> Self {
        Self { entries: Vec::with_capacity(4), tickets: 0 }
    }
}

pub(super) struct Entry {
    pub(super) ticket: u64,
    pub(super) frame: FrameId,
    pub(super) intent: Intent,
    pub(super) waits_for_users: bool,
    /// When it came, or last started over.
    pub(super) since: Instant,
    pub(super) priority: Priority,
    /// `None` for a thread.
    pub(super) task: Option<Task>,
}

/// A task that has been woken may never be polled again, so it keeps its place only for a lease.
pub(super) struct Task {
    /// `None` once it has been woken.
    waker: Option<Waker>,
    lease: Duration,
    /// When a sleeping task must be woken, or the lease of a woken one ends.
    due: Option<Instant>,
}

impl Task {
    pub(super) fn awake(lease: Duration, now: Instant) -> Self {
        Self { waker: None, lease, due: Some(now + lease) }
    }

    /// Returns the previous waker, which the caller drops outside the list's lock.
    pub(super) fn sleep(&mut self, waker: Waker, deadline: Option<Instant>) -> Option<Waker> {
        self.due = deadline;
        self.waker.replace(waker)
    }

    fn take_waker(&mut self) -> Option<Waker> {
        self.waker.take().inspect(|_| self.due = Some(Instant::now() + self.lease))
    }
}

impl WaitList {
    /// Adds the entry that `make` builds from the next ticket, and returns that ticket.
    pub(super) fn push(&mut self, make: impl FnOnce(u64) -> Entry) -> u64 {
        self.tickets += 1;
        self.entries.push(make(self.tickets));
        self.tickets
    }

    fn position(&self, ticket: u64) -> Option<usize> {
        self.entries.binary_search_by_key(&ticket, |entry| entry.ticket).ok()
    }

    /// False only for a task whose lease has ended.
    pub(super) fn contains(&self, ticket: u64) -> bool {
        self.position(ticket).is_some()
    }

    pub(super) fn entry(&mut self, ticket: u64) -> &mut Entry {
        let position = self.position(ticket).expect("the caller has entered it under this lock");
        &mut self.entries[position]
    }

    pub(super) fn of(&self, frame: FrameId) -> impl Iterator<Item = &Entry> {
        self.entries.iter().filter(move |entry| entry.frame == frame)
    }

    /// What the frame's state word must announce.
    pub(super) fn priority(&self, frame: FrameId) -> Priority {
        self.of(frame).fold(Priority::NONE, |all, entry| all.union(entry.priority))
    }

    /// Removes a waiter. The priority of the entry that it returns includes any that others have
    /// lost with it.
    pub(super) fn remove(&mut self, ticket: u64, is_granted: bool) -> Option<Entry> {
        let position = self.position(ticket)?;
        let mut removed = self.entries.remove(position);
        // The writers behind one that is served start over. Otherwise each would starve while the
        // others are woken in turn, and the convoy would never end. Those ahead of it do not, so
        // this happens to a writer only once for each that came before it.
        if is_granted && removed.intent.is_write() {
            let now = Instant::now();
            for entry in &mut self.entries[position..] {
                if entry.frame == removed.frame && entry.intent.is_write() {
                    entry.since = now;
                    removed.priority = removed.priority.union(take(&mut entry.priority));
                }
            }
        }
        Some(removed)
    }

    /// Takes the wakers of the tasks that a change of `frame` may let in, and returns whether it
    /// has left any asleep. Only one writer can get in, so of those it wakes the first, which wakes
    /// the next when it leaves.
    pub(super) fn take_wakers(&mut self, frame: FrameId, wakers: &mut Vec<Waker>) -> bool {
        let (mut has_writer, mut has_sleepers) = (false, false);
        for entry in self.entries.iter_mut().filter(|entry| entry.frame == frame) {
            let Some(task) = &mut entry.task else { continue };
            if entry.intent.is_write() && std::mem::replace(&mut has_writer, true) {
                has_sleepers |= task.waker.is_some();
            } else {
                wakers.extend(task.take_waker());
            }
        }
        has_sleepers
    }

    /// Takes the wakers of the tasks whose deadline has passed. Removes the tasks whose lease has
    /// ended, and returns their frames.
    pub(super) fn expire(&mut self, now: Instant, wakers: &mut Vec<Waker>) -> Vec<FrameId> {
        // For each frame, the writers to wake. They may not come either, so waking twice as many as
        // have expired keeps a long queue of those from costing one lease each.
        let mut successors = BTreeMap::<FrameId, usize>::new();
        self.entries.retain_mut(|Entry { frame, intent, task, .. }| {
            let Some(task) = task else { return true };
            let is_due = task.due.is_some_and(|due| due <= now);
            if is_due && task.waker.is_none() {
                *successors.entry(*frame).or_default() += 2 * usize::from(intent.is_write());
                return false;
            }
            if is_due {
                wakers.extend(task.take_waker());
            } else if intent.is_write()
                && let Some(left @ 1..) = successors.get_mut(frame)
                && let Some(waker) = task.take_waker()
            {
                *left -= 1;
                wakers.push(waker);
            }
            true
        });
        successors.into_keys().collect()
    }

    /// When to [expire](Self::expire) next. A sleeping task may be woken at any time.
    pub(super) fn next_due(&self, now: Instant) -> Option<Instant> {
        let tasks = self.entries.iter().filter_map(|entry| entry.task.as_ref());
        tasks.map(|task| task.due.unwrap_or(now + task.lease)).min()
    }
}
