//! The I/O threads that do blocking work for tasks. They are started as they are needed.
//!
//! A job may wait for one of another kind, as a miss in a full pool waits for a read. Each kind
//! therefore has a limit of its own, and so has each file, in case its store stalls (rule 13).

use std::collections::VecDeque;
use std::sync::Arc;

use crate::sys::sync::{Condvar, JoinHandle, Mutex, MutexGuard, thread_builder};
use crate::sys::unwind::contain;

/// This many files can each have their full number of threads for one kind of job.
const FILES_AT_ONCE: usize = 4;

pub(super) trait Job: Send {
    /// Whether nobody needs the job any more.
    fn is_cancelled(&self) -> bool;

    fn run(self: Box<Self>);
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum JobKind {
    Read,
    /// Obtains a frame for a miss, which may take a write, a log flush or a wait.
    FindFrame,
    Write,
    Checkpoint,
}

const KINDS: usize = JobKind::Checkpoint as usize + 1;

/// A kind of job and a file.
type Key = (JobKind, u32);

/// The jobs of one kind for one file, in the order of their arrival.
struct Lane {
    key: Key,
    queued: VecDeque<Box<dyn Job>>,
    /// Its jobs that have been given a thread.
    active: usize,
}

#[derive(Default)]
struct State {
    /// The lanes that have jobs. They are served in turn.
    lanes: VecDeque<Lane>,
    /// Active jobs that their threads have yet to take.
    ready: VecDeque<(Key, Box<dyn Job>)>,
    active: [usize; KINDS],
    threads: Vec<JoinHandle<()>>,
    is_stopping: bool,
}

struct Shared {
    threads_per_file: usize,
    state: Mutex<State>,
    has_work: Condvar,
}

pub(super) struct Workers(Arc<Shared>);

impl Workers {
    pub(super) fn new(threads_per_file: usize) -> Self {
        let (state, has_work) = (Mutex::default(), Condvar::default());
        Self(Arc::new(Shared { threads_per_file, state, has_work }))
    }

    /// Queues `job`. It is dropped instead if there is no thread, and the system refuses one.
    ///
    /// Dropping a job may wake a task, so no job is dropped under the lock.
    pub(super) fn submit(&self, kind: JobKind, file: u32, job: Box<dyn Job>) {
        let mut state = self.0.state.lock();
        if state.is_stopping || (state.threads.is_empty() && !self.spawn(&mut state)) {
            return drop(state);
        }
        let queued = &mut state.lane((kind, file)).queued;
        // Tasks that time out and retry would otherwise fill the lane of a stalled file (rule 10).
        let mut cancelled = VecDeque::new();
        if !queued.is_empty() && queued.len() == queued.capacity() {
            (cancelled, *queued) = queued.drain(..).partition(|job| job.is_cancelled());
            queued.reserve(queued.len());
        }
        queued.push_back(job);
        let is_ready = state.activate_next(self.0.threads_per_file);
        if state.threads.len() < state.active.iter().sum() {
            self.spawn(&mut state);
        }
        drop((state, cancelled));
        if is_ready {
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
        drop((state, jobs));
        self.0.has_work.notify_all();
        threads.into_iter().for_each(|thread| _ = thread.join());
    }
}

impl Shared {
    fn serve(&self) {
        let mut state = self.state.lock();
        while !state.is_stopping {
            state = match state.ready.pop_front() {
                Some((key, job)) => self.run(state, key, job),
                None => self.has_work.wait(state, None),
            };
        }
    }

    fn run(
        &self,
        state: MutexGuard<'_, State>,
        key: Key,
        job: Box<dyn Job>,
    ) -> MutexGuard<'_, State> {
        drop(state);
        // After a broken invariant, the panic has been printed and the task gets an error.
        _ = contain(|| if job.is_cancelled() { drop(job) } else { job.run() });
        let mut state = self.state.lock();
        state.finish(key);
        state.activate_next(self.threads_per_file);
        state
    }
}

impl State {
    fn lane(&mut self, key: Key) -> &mut Lane {
        let index = self.lanes.iter().position(|lane| lane.key == key).unwrap_or_else(|| {
            self.lanes.push_back(Lane { key, queued: VecDeque::new(), active: 0 });
            self.lanes.len() - 1
        });
        &mut self.lanes[index]
    }

    /// Makes the next job ready, if the limits allow one. A job that arrives or ends lets at most
    /// one other begin.
    fn activate_next(&mut self, threads_per_file: usize) -> bool {
        let has_room = |lane: &Lane| {
            !lane.queued.is_empty()
                && lane.active < threads_per_file
                && self.active[lane.key.0 as usize] < FILES_AT_ONCE * threads_per_file
        };
        let index = self.lanes.iter().position(has_room);
        let Some(mut lane) = index.and_then(|index| self.lanes.remove(index)) else { return false };
        self.ready.extend(lane.queued.pop_front().map(|job| (lane.key, job)));
        self.active[lane.key.0 as usize] += 1;
        lane.active += 1;
        self.lanes.push_back(lane);
        true
    }

    fn finish(&mut self, key: Key) {
        self.active[key.0 as usize] -= 1;
        self.lanes.retain_mut(|lane| {
            lane.active -= usize::from(lane.key == key);
            lane.active > 0 || !lane.queued.is_empty()
        });
    }
}
