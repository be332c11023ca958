//! Runs a script through the simulator, and keeps a snapshot of each step.

use std::time::Duration;

use bufpool::policy::{
    Outcome, Policy, Resident, Section, Simulator, SimulatorError, SimulatorRing, SimulatorStats,
};

use super::belady::Belady;
use super::limits::{MAX_PAGES_SHOWN, limit_exceeded};
use super::read_ahead;
use super::script::{Operation, Request, Script};
use crate::catalogue::{self, BELADY};
use crate::trace::page_counts;
use crate::usage::usage;

/// The size of PostgreSQL's ring buffer for scans. The simulator caps it at an eighth of the pool.
const RING_FRAMES: usize = 32;

/// What a run simulates.
pub(super) struct Setup<'a> {
    pub(super) policy: &'a str,
    pub(super) frames: usize,
    pub(super) request_time: Duration,
    pub(super) reads_ahead: bool,
}

/// The steps of one policy at one pool size.
pub(super) struct Run {
    /// The policy's name as the user typed it.
    pub(super) policy: String,
    pub(super) frames: usize,
    /// The empty pool, followed by one step for each request.
    pub(super) steps: Vec<Step>,
}

/// The outcome of a request, and the state of the pool after it.
pub(super) struct Step {
    pub(super) event: Event,
    /// The event in words.
    pub(super) explanation: String,
    /// The policy's reason for its choice of victim, if a page was evicted.
    pub(super) reason: Option<String>,
    pub(super) frames: Vec<Option<Resident>>,
    pub(super) state: Vec<Section>,
    pub(super) stats: SimulatorStats,
}

#[derive(Clone, Copy)]
pub(super) enum Event {
    Start,
    Served(Outcome),
    /// Every frame is pinned.
    Blocked,
    Unpinned,
    /// An unpin whose pin was blocked.
    Skipped,
}

impl Event {
    pub(super) fn name(self) -> &'static str {
        match self {
            Self::Start => "start",
            Self::Served(outcome) if outcome.is_hit => "hit",
            Self::Served(_) => "miss",
            Self::Blocked => "blocked",
            Self::Unpinned => "unpinned",
            Self::Skipped => "skipped",
        }
    }

    pub(super) fn outcome(self) -> Option<Outcome> {
        if let Self::Served(outcome) = self { Some(outcome) } else { None }
    }
}

impl Run {
    /// Runs `script`. Each frame and list entry that is stored is subtracted from `budget`, and the
    /// run fails when the budget is exhausted.
    pub(super) fn new(
        script: &Script,
        Setup { policy, frames, request_time, reads_ahead }: Setup<'_>,
        budget: &mut usize,
    ) -> anyhow::Result<Self> {
        let belady = catalogue::is_belady(policy).then(|| Belady::new(script));
        let resolved = match belady.clone() {
            Some(belady) => Policy::custom(BELADY, move |_| belady.clone()),
            None => catalogue::resolve(policy)?,
        };
        let mut simulator = Simulator::new(&resolved, frames)?;
        simulator.set_request_time(request_time);
        simulator.set_keep_reasons(true);
        // The optimum is the baseline, so it has neither a ring buffer nor read-ahead.
        let mut ring = belady.is_none().then(|| simulator.ring(RING_FRAMES));
        if reads_ahead && belady.is_none() {
            for (file, count) in page_counts(script.requests.iter().map(|request| &request.page)) {
                simulator.enable_read_ahead(file, count);
            }
        }

        let mut steps =
            vec![Step::new(&simulator, Event::Start, "Every frame is empty.".to_owned())];
        for &request in &script.requests {
            belady.iter().for_each(Belady::advance);
            let event = match serve(&mut simulator, ring.as_mut(), request) {
                Err(SimulatorError::AllPinned(_)) => Event::Blocked,
                Err(SimulatorError::NotPinned(_)) => Event::Skipped,
                event => event?,
            };
            let mut step =
                Step::new(&simulator, event, explanation(script, &simulator, request, event));
            let before = steps.last().expect("a run starts with the empty pool");
            step.explanation +=
                &read_ahead::explanation(script, request, &before.frames, &step.frames);
            let entries: usize = step.state.iter().map(|section| section.entries.len()).sum();
            *budget = budget.checked_sub(frames + entries).ok_or_else(|| {
                usage(limit_exceeded(MAX_PAGES_SHOWN, "frames and list entries over all the steps"))
            })?;
            steps.push(step);
        }
        Ok(Self { policy: policy.to_owned(), frames, steps })
    }

    /// "lru, 3 frames".
    pub(super) fn title(&self) -> String {
        format!("{}, {}", self.policy, counted(self.frames as u64, "frame", "frames"))
    }

    /// The shortest label that distinguishes this run from the others.
    pub(super) fn label(&self, runs: &[Run]) -> String {
        if runs.iter().all(|run| run.frames == self.frames) {
            self.policy.clone()
        } else {
            self.title()
        }
    }

    pub(super) fn last_step(&self) -> &Step {
        self.steps.last().expect("a run starts with the empty pool")
    }
}

impl Step {
    fn new(simulator: &Simulator, event: Event, explanation: String) -> Self {
        let evicted = event.outcome().and_then(|outcome| outcome.evicted);
        Self {
            event,
            explanation,
            reason: evicted.and(simulator.reason()).map(str::to_owned),
            frames: simulator.frames().collect(),
            state: simulator.describe(),
            stats: simulator.stats(),
        }
    }
}

/// Whether `section` is a list without pages, rather than a value such as "inflation: 3".
pub(super) fn is_empty_list(section: &Section) -> bool {
    section.entries.is_empty() && !section.title.contains(':')
}

/// "1 miss", "2 misses".
pub(super) fn counted(count: u64, one: &str, many: &str) -> String {
    format!("{count} {}", if count == 1 { one } else { many })
}

fn serve(
    simulator: &mut Simulator,
    ring: Option<&mut SimulatorRing>,
    Request { operation, page }: Request,
) -> Result<Event, SimulatorError> {
    let outcome = match (operation, ring) {
        (Operation::Unpin, _) => return simulator.unpin(page).map(|()| Event::Unpinned),
        (Operation::Write, _) => simulator.write(page)?,
        (Operation::Scan, Some(ring)) => simulator.ring_read(ring, page)?,
        (Operation::Read | Operation::Pin | Operation::Scan, _) => simulator.read(page)?,
    };
    if operation == Operation::Pin {
        simulator.pin(page)?;
    }
    Ok(Event::Served(outcome))
}

fn explanation(script: &Script, simulator: &Simulator, request: Request, event: Event) -> String {
    let page = script.name(request.page);
    let pins = || {
        let resident = simulator.frames().flatten().find(|resident| resident.page == request.page);
        resident.map_or(0, |resident| resident.pins)
    };
    let what = match event {
        Event::Served(outcome) => explain_outcome(script, &page, outcome, simulator.reason()),
        Event::Blocked => {
            return format!(
                "Every frame is pinned, so {page} is not loaded. A pool would wait for an unpin, and fail if none came."
            );
        }
        Event::Unpinned if pins() == 0 => format!("{page} can be evicted again."),
        Event::Unpinned => format!("{page} still has {}.", counted(pins().into(), "pin", "pins")),
        Event::Start | Event::Skipped => {
            format!("{page} is not pinned, because its pin request was blocked.")
        }
    };
    match request.operation {
        Operation::Write => format!("{what} {page} is now dirty."),
        Operation::Pin => format!("{what} {page} stays until it is unpinned."),
        _ => what,
    }
}

fn explain_outcome(script: &Script, page: &str, outcome: Outcome, reason: Option<&str>) -> String {
    let frame = outcome.frame;
    match outcome.evicted.map(|victim| script.name(victim)).zip(reason) {
        None if outcome.is_hit => format!("{page} is in frame {frame}."),
        None => format!("{page} takes the empty frame {frame}."),
        Some((victim, reason)) => {
            let cost = if outcome.wrote_back { " It is dirty, so it is written back." } else { "" };
            format!("{victim} is evicted because {reason}.{cost}")
        }
    }
}
