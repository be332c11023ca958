//! The thread that keeps time for tasks, since `std::task` has no timers. It ends a reader's
//! deferral to a writer, and takes back what the pool has kept for a task that does not come.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use crate::engine::Engine;
use crate::frame::{Claim, LEASE, Residency, has_passed};
use crate::sys::sync::{Condvar, JoinHandle, MODELLED, Mutex, thread_builder};
use crate::{Error, Result};

#[derive(Default)]
pub(super) struct Timer {
    is_started: AtomicBool,
    state: Mutex<State>,
    changed: Condvar,
}

#[derive(Default)]
struct State {
    due: Option<Instant>,
    /// The pages that were read for tasks, and when their reservations end.
    reserved: Vec<(Residency, Instant)>,
    thread: Option<JoinHandle<()>>,
    is_stopping: bool,
}

impl Timer {
    /// Makes the thread look at the waiters and the reservations by `due`.
    pub(super) fn run_by(&self, due: Instant) {
        self.schedule(due, None);
    }

    fn schedule(&self, due: Instant, reserved: Option<Residency>) {
        // A model must not depend on the clock.
        if MODELLED {
            return;
        }
        let mut state = self.state.lock();
        state.reserved.extend(reserved.map(|page| (page, due)));
        if state.due.is_none_or(|known| due < known) {
            state.due = Some(due);
            drop(state);
            self.changed.notify_one();
        }
    }

    pub(super) fn stop(&self) {
        let mut state = self.state.lock();
        state.is_stopping = true;
        let thread = state.thread.take();
        drop(state);
        self.changed.notify_one();
        thread.into_iter().for_each(|thread| _ = thread.join());
    }
}

impl Engine {
    pub(super) fn start_timer(self: &Arc<Self>) -> Result<()> {
        let timer = &self.tasks.timer;
        if MODELLED || timer.is_started.load(Relaxed) {
            return Ok(());
        }
        let mut state = timer.state.lock();
        if state.thread.is_none() {
            let engine = Arc::clone(self);
            let thread = thread_builder("bufpool-timer").spawn(move || engine.keep_time());
            state.thread = Some(thread.map_err(Error::of_spawn)?);
            timer.is_started.store(true, Relaxed);
        }
        Ok(())
    }

    /// Ends a load, and keeps its page for `lease` or until its task comes. In a small pool, other
    /// misses would otherwise evict each page before its task had run (rule 8).
    pub(super) fn reserve_for_task(&self, claim: Claim<'_>, lease: Duration) -> Residency {
        let page = claim.into_reserved();
        self.tasks.timer.schedule(Instant::now() + lease, Some(page));
        page
    }

    fn keep_time(&self) {
        let (timer, frames, mut reserved) = (&self.tasks.timer, self.frames(), Vec::new());
        let mut state = timer.state.lock();
        while !state.is_stopping {
            if !has_passed(state.due) {
                let due = state.due;
                state = timer.changed.wait(state, due);
                continue;
            }
            state.due = None;
            reserved.append(&mut state.reserved);
            drop(state);
            let now = Instant::now();
            reserved.retain(|&(page, end)| {
                if end <= now {
                    frames.end_reservation(page);
                }
                frames.is_reserved(page)
            });
            let for_reserved = (!reserved.is_empty()).then(|| now + LEASE);
            let due = frames.expire_waiters(now).into_iter().chain(for_reserved);
            state = timer.state.lock();
            state.due = due.chain(state.due).min();
        }
    }
}
