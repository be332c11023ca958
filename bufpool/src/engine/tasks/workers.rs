//! The I/O threads that do blocking work for tasks. They are started as they are needed.
//!
//! A job may wait for one of another kind, as a miss in a full pool waits for a read. Each kind
//! therefore has a limit of its own, and so has each file, in case its store stalls (rule 13).

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use crate::os::contain;
use crate::sys::sync::{Condvar, JoinHandle, Mutex, thread_builder};

/// Each kind of job may have this many times the threads that it may have for one file.
const FILES_AT_ONCE: usize = 4;

pub(super) trait Job: Send {
    /// Whether nobody needs the job any more.
    fn is_cancelled(&self) -> bool;

    fn run(self: Box<Self>);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JobKind {
    Read,
    Write,
    Checkpoint,
    /// Waits until a file may load another page.
    WaitForFile,
    WaitForFrame,
}

const KINDS: usize = JobKind::WaitForFrame as usize + 1;

/// A kind of job and a file.
type Key = (JobKind, u32);

/// The jobs of one kind for one file.
struct Lane {
    key: Key,
    /// By their order of arrival.
    queued: BTreeMap<u64, Box<dyn Job>>,
    /// Where the search for cancelled jobs continues.
    cursor: u64,
    /// Its jobs that have been given a thread.
    active: usize,
}

impl Lane {
    /// Inspects the next job, and removes it if it is cancelled.
    fn take_cancelled(&mut self) -> Option<Box<dyn Job>> {
        let (&ticket, job) = self.queued.range(self.cursor..).chain(&self.queued).next()?;
        self.cursor = ticket + 1;
        job.is_cancelled().then(|| self.queued.remove(&ticket))?
    }
}

/// There are never fewer threads than active jobs.
#[derive(Default)]
struct State {
    threads_per_file: usize,
    /// The lanes that have jobs. They are served in turn.
    lanes: VecDeque<Lane>,
    tickets: u64,
    /// Active jobs that their threads have yet to take.
    ready: VecDeque<(Key, Box<dyn Job>)>,
    active: [usize; KINDS],
    threads: Vec<JoinHandle<()>>,
    is_stopping: bool,
}

struct Shared {
    state: Mutex<State>,
    has_work: Condvar,
}

pub(super) struct Workers(Arc<Shared>);

impl Workers {
    pub(super) fn new(threads_per_file: usize) -> Self {
        let state = Mutex::new(State { threads_per_file, ..State::default() });
        Self(Arc::new(Shared { state, has_work: Condvar::default() }))
    }

    /// Queues `job`. It is dropped instead if its kind has no thread, and the system refuses one.
    ///
    /// Dropping a job may wake a task, so no job is dropped under the lock.
    pub(super) fn submit(&self, kind: JobKind, file: u32, job: Box<dyn Job>) {
        let mut state = self.0.state.lock();
        if state.is_stopping {
            return drop(state);
        }
        let key = (kind, file);
        let active = state.lanes.iter().find(|lane| lane.key == key).map_or(0, |lane| lane.active);
        let may_begin = state.has_room(kind, active)
            && (state.threads.len() > state.active.iter().sum() || self.spawn(&mut state));
        if !may_begin && state.active[kind as usize] == 0 {
            return drop(state);
        }
        state.tickets += 1;
        let (ticket, lane) = (state.tickets, state.lane(key));
        // Tasks that time out and retry would otherwise fill the lane of a stalled file (rule 10).
        let cancelled = [(); 2].map(|()| lane.take_cancelled());
        lane.queued.insert(ticket, job);
        if may_begin {
            state.activate_next(kind);
        }
        drop(state);
        drop(cancelled);
        if may_begin {
            self.0.has_work.notify_one();
        }
    }

    fn spawn(&self, state: &mut State) -> bool {
        let shared = Arc::clone(&self.0);
        let thread = thread_builder("bufpool-io").spawn(move || shared.serve());
        thread.map(|thread| state.threads.push(thread)).is_ok()
    }

    /// Waits for the jobs that have begun, and drops the others.
    pub(super) fn stop(&self) {
        let mut state = self.0.state.lock();
        state.is_stopping = true;
        let threads = std::mem::take(&mut state.threads);
        let jobs = (std::mem::take(&mut state.lanes), std::mem::take(&mut state.ready));
        drop(state);
        drop(jobs);
        self.0.has_work.notify_all();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}

impl Shared {
    fn serve(&self) {
        let mut state = self.state.lock();
        while !state.is_stopping {
            let Some((key, job)) = state.ready.pop_front() else {
                state = self.has_work.wait(state, None);
                continue;
            };
            drop(state);
            // After a broken invariant, the panic has been printed and the task gets an error.
            _ = contain(|| if job.is_cancelled() { drop(job) } else { job.run() });
            state = self.state.lock();
            state.finish(key);
            state.activate_next(key.0);
        }
    }
}

impl State {
    fn lane(&mut self, key: Key) -> &mut Lane {
        let index = self.lanes.iter().position(|lane| lane.key == key).unwrap_or_else(|| {
            self.lanes.push_back(Lane { key, queued: BTreeMap::new(), cursor: 0, active: 0 });
            self.lanes.len() - 1
        });
        &mut self.lanes[index]
    }

    /// Whether a lane that has `active` jobs may have another.
    fn has_room(&self, kind: JobKind, active: usize) -> bool {
        // Those that only wait do so one at a time, and are thus served in order.
        let waits = matches!(kind, JobKind::WaitForFile | JobKind::WaitForFrame);
        active < if waits { 1 } else { self.threads_per_file }
            && self.active[kind as usize] < FILES_AT_ONCE * self.threads_per_file
    }

    /// Gives an idle thread to the next job of `kind` that the limits allow.
    fn activate_next(&mut self, kind: JobKind) {
        let index = self.lanes.iter().position(|lane| {
            lane.key.0 == kind && !lane.queued.is_empty() && self.has_room(kind, lane.active)
        });
        let Some(mut lane) = index.and_then(|index| self.lanes.remove(index)) else { return };
        self.ready.extend(lane.queued.pop_first().map(|(_, job)| (lane.key, job)));
        self.active[kind as usize] += 1;
        lane.active += 1;
        self.lanes.push_back(lane);
    }

    fn finish(&mut self, key: Key) {
        self.active[key.0 as usize] -= 1;
        self.lanes.retain_mut(|lane| {
            lane.active -= usize::from(lane.key == key);
            lane.active > 0 || !lane.queued.is_empty()
        });
    }
}
