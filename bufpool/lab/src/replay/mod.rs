//! Replays a trace under policies and sizes, on all cores.

pub mod belady;
mod contender;
mod driver;
mod plan;
mod pooled;
mod simulated;
mod store;
mod tally;

use anyhow::{Context, Result};
use bufpool::Policy;
use rayon::prelude::*;

pub use self::contender::Contender;
pub use self::plan::{Engine, Plan};
pub use self::tally::{Counts, Difference};

use self::tally::Tally;
use crate::progress::Progress;
use crate::trace::Trace;
use crate::units::{Size, grouped};
use crate::usage::usage;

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
