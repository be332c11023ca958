//! Records the calls that a store or a log gets, and fails, stalls or panics in them.

use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::sync::mpsc::{Receiver, Sender, channel};

use bufpool::{StoreError, StoreErrorKind};
use parking_lot::{Mutex, RwLock};

use super::{FOR_EVER, blow_up};

/// Only this many calls are recorded, since a soak test makes far too many to keep.
const REMEMBERED: usize = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Op {
    Read,
    Write,
    Sync,
    Allocate,
    Free,
    Truncate,
    AskLog,
    FlushLog,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Verdict {
    Pass,
    Fail,
    FailAs(StoreErrorKind),
    Panic,
}

type Hook = Arc<dyn Fn(Op, &[u64]) -> Verdict + Send + Sync>;

#[derive(Default)]
pub(crate) struct Calls {
    history: Mutex<Vec<(Op, Vec<u64>)>>,
    hook: RwLock<Option<Hook>>,
}

impl Calls {
    pub(super) fn enter(&self, op: Op, pages: &[u64]) -> Result<(), StoreError> {
        if let mut history = self.history.lock()
            && history.len() < REMEMBERED
        {
            history.push((op, pages.to_vec()));
        }
        let hook = self.hook.read().clone();
        match hook.map_or(Verdict::Pass, |hook| hook(op, pages)) {
            Verdict::Pass => Ok(()),
            Verdict::Fail => Err(StoreError::new(StoreErrorKind::Io, "injected")),
            Verdict::FailAs(kind) => Err(StoreError::new(kind, "injected")),
            Verdict::Panic => blow_up(),
        }
    }

    /// The pages of each call of this kind so far. A log has an LSN in their place.
    pub(crate) fn of(&self, op: Op) -> Vec<Vec<u64>> {
        let history = self.history.lock();
        history.iter().filter(|call| call.0 == op).map(|call| call.1.clone()).collect()
    }

    pub(crate) fn count(&self) -> usize {
        self.history.lock().len()
    }

    /// Has `hook` decide each call, in place of whatever was planned before.
    pub(crate) fn intercept(&self, hook: impl Fn(Op, &[u64]) -> Verdict + Send + Sync + 'static) {
        *self.hook.write() = Some(Arc::new(hook));
    }

    pub(crate) fn always(&self, wanted: Op, verdict: Verdict) {
        self.intercept(move |op, _| if op == wanted { verdict } else { Verdict::Pass });
    }

    /// Plans `verdict` for one call, after `calls` more have passed.
    pub(crate) fn once_after(&self, calls: usize, verdict: Verdict) {
        let seen = AtomicUsize::new(0);
        self.intercept(
            move |_, _| {
                if seen.fetch_add(1, Relaxed) == calls { verdict } else { Verdict::Pass }
            },
        );
    }

    pub(crate) fn heal(&self) {
        *self.hook.write() = None;
    }

    /// Holds the next call of this kind at a gate.
    pub(crate) fn stall(&self, wanted: Op) -> Gate {
        let ((arrive, arrival), (verdict, verdicts)) = (channel(), channel());
        let (is_spent, verdicts) = (AtomicBool::new(false), Mutex::new(verdicts));
        self.intercept(move |op, _| {
            if op != wanted || is_spent.swap(true, Relaxed) {
                return Verdict::Pass;
            }
            _ = arrive.send(());
            verdicts.lock().recv_timeout(FOR_EVER).unwrap_or(Verdict::Pass)
        });
        Gate { arrival, verdict }
    }

    /// Holds every call of this kind that the pool's own threads make.
    pub(crate) fn stall_background(&self, wanted: Op) -> Stall {
        let (release, released) = channel::<()>();
        let released = Mutex::new(released);
        self.intercept(move |op, _| {
            let thread = std::thread::current();
            if op == wanted && thread.name().is_some_and(|name| name.starts_with("bufpool-")) {
                _ = released.lock().recv();
            }
            Verdict::Pass
        });
        Stall { _release: release }
    }
}

/// Dropping it lets the calls pass.
pub(crate) struct Stall {
    _release: Sender<()>,
}

/// Dropping it lets the call pass.
pub(crate) struct Gate {
    arrival: Receiver<()>,
    verdict: Sender<Verdict>,
}

impl Gate {
    #[track_caller]
    pub(crate) fn await_call(&self) {
        self.arrival.recv_timeout(FOR_EVER).expect("a call comes to the gate");
    }

    pub(crate) fn open(self, verdict: Verdict) {
        self.verdict.send(verdict).unwrap();
    }
}
