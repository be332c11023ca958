//! Replays a trace under policies and sizes, on all cores.

pub mod belady;
mod driver;
mod pooled;
mod simulated;
mod store;
mod tally;

use std::time::Duration;

use anyhow::{Context, Result};
use bufpool::Policy;
use bufpool::policy::PolicyKind;
use rayon::prelude::*;

pub use self::tally::{Counts, Difference};

use self::tally::Tally;
use crate::catalogue::{self, BELADY};
use crate::progress::Progress;
use crate::report::Chart;
use crate::trace::{Ring, Strategy, Trace};
use crate::units::{Size, grouped};
use crate::usage::usage;

/// What takes the requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Engine {
    /// The policy alone, which is fastest
    #[default]
    Sim,
    /// A real pool on one thread, with every page checked; belady is still simulated
    Pool,
}

/// A policy or the optimum, under the name that the user typed.
#[derive(Clone, Debug)]
pub struct Contender {
    pub name: String,
    /// `None` for `belady`, which needs the future and so can be no policy.
    pub policy: Option<Policy>,
}

impl Contender {
    pub fn belady() -> Self {
        Self { name: BELADY.to_owned(), policy: None }
    }

    /// The contenders in a `--policy` list, where `all` stands for every one.
    pub fn all_named(names: &[String]) -> Result<Vec<Self>> {
        let mut contenders = Vec::new();
        for name in names {
            if name.trim().eq_ignore_ascii_case("all") {
                for name in catalogue::kinds().map(PolicyKind::name).chain([BELADY]) {
                    contenders.push(Self::named(name)?);
                }
            } else {
                contenders.push(Self::named(name)?);
            }
        }
        Ok(contenders)
    }

    pub fn named(name: &str) -> Result<Self> {
        let policy = (!catalogue::is_belady(name)).then(|| catalogue::resolve(name)).transpose()?;
        Ok(Self { name: name.trim().to_owned(), policy })
    }

    /// Adds this contender's line to `chart`.
    pub fn draw(&self, chart: Chart, points: Vec<(f64, f64)>) -> Chart {
        match self.policy {
            Some(_) => chart.line(&self.name, points),
            None => chart.bound(&self.name, points),
        }
    }
}

/// How to replay, whatever the policy and the size.
#[derive(Clone, Debug)]
pub struct Plan {
    pub engine: Engine,
    pub uses_rings: bool,
    pub ring_frames: Option<u64>,
    pub page_size: u64,
    pub request_time: Duration,
    /// How many requests at the start go uncounted.
    pub warmup: u64,
    /// An engine's own hit or miss on each request, to compare with.
    pub verdicts: Option<Vec<bool>>,
}

impl Default for Plan {
    fn default() -> Self {
        Self {
            engine: Engine::Sim,
            uses_rings: false,
            ring_frames: None,
            page_size: 4096,
            request_time: Duration::from_micros(10),
            warmup: 0,
            verdicts: None,
        }
    }
}

impl Plan {
    /// The frames that `ring` asks for. These are PostgreSQL's sizes.
    fn frames_of(&self, ring: &Ring) -> usize {
        let frames = match ring.strategy {
            _ if ring.is_numbered => 32,
            Strategy::BulkWrite => (16 << 20) / self.page_size,
            Strategy::Vacuum => (2 << 20) / self.page_size,
            _ => (256 << 10) / self.page_size,
        };
        usize::try_from(self.ring_frames.unwrap_or(frames).max(1)).unwrap_or(usize::MAX)
    }
}

/// The numbers of frames that `sizes` come to, ascending and each once.
pub fn frame_counts(sizes: &[Size], page_size: u64, distinct_pages: u64) -> Result<Vec<u64>> {
    let frames = sizes.iter().map(|size| size.frames(page_size, distinct_pages).map_err(usage));
    let mut frames = frames.collect::<Result<Vec<u64>>>()?;
    frames.sort_unstable();
    frames.dedup();
    Ok(frames)
}

/// The counts of each contender, at each size.
pub fn replay_all(
    trace: &Trace,
    contenders: &[Contender],
    sizes: &[u64],
    plan: &Plan,
) -> Result<Vec<Vec<Counts>>> {
    let runs = (contenders.len() * sizes.len()) as u64;
    let progress = Progress::new("Replaying", trace.requests() * runs);
    let needs_future = contenders.iter().any(|contender| contender.policy.is_none());
    let future = if needs_future { belady::next_uses(trace) } else { Vec::new() };
    let run = |contender: &Contender, frames: u64| {
        let mut tally = Tally::new(trace.requests(), plan, &progress);
        match &contender.policy {
            Some(policy) => replay(trace, policy, frames, plan, &mut tally),
            None => Ok(belady::replay(trace, &future, frames, &mut tally)),
        }
        .map(|write_backs| tally.finish(write_backs))
        .with_context(|| format!("{} with {} frames", contender.name, grouped(frames)))
    };
    let at_each_size = |contender| sizes.par_iter().map(|&frames| run(contender, frames)).collect();
    contenders.par_iter().with_max_len(1).map(at_each_size).collect()
}

/// Returns the number of write-backs.
fn replay(
    trace: &Trace,
    policy: &Policy,
    frames: u64,
    plan: &Plan,
    tally: &mut Tally<'_>,
) -> Result<u64> {
    // Frames beyond those that hold every page, and let every ring have its size, change nothing.
    let rings = if plan.uses_rings { &trace.rings[..] } else { &[] };
    let for_rings = rings.iter().map(|ring| plan.frames_of(ring).saturating_mul(8));
    let enough = for_rings.fold(0, usize::saturating_add).max(trace.pages.len());
    let frames = usize::try_from(frames).unwrap_or(usize::MAX).min(enough);
    match plan.engine {
        Engine::Sim => simulated::replay(trace, policy, frames, plan, tally),
        Engine::Pool => pooled::replay(trace, policy, frames, plan, tally),
    }
}
