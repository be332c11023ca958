//! Replays a trace under several policies and pool sizes, on all cores.

pub mod belady;
mod counter;
mod driver;
mod named_policy;
mod options;
mod pool;
mod simulator;
mod store;

use anyhow::{Context, Result};
use bufpool::Policy;
use rayon::prelude::*;

pub use self::counter::{Counts, Difference, Io};
pub use self::named_policy::NamedPolicy;
pub use self::options::{Engine, ReplayOptions};

use self::counter::Counter;
use crate::progress::Progress;
use crate::trace::Trace;
use crate::units::{Size, grouped};
use crate::usage::usage;

/// Converts `sizes` to numbers of frames, sorted and without duplicates.
pub fn frame_counts(sizes: &[Size], page_size: u64, distinct_pages: u64) -> Result<Vec<u64>> {
    let frames = sizes.iter().map(|size| size.frames(page_size, distinct_pages).map_err(usage));
    let mut frames = frames.collect::<Result<Vec<u64>>>()?;
    frames.sort_unstable();
    frames.dedup();
    Ok(frames)
}

/// Replays `trace` under each policy at each size. The results are indexed by policy, then by size.
pub fn replay_all(
    trace: &Trace,
    policies: &[NamedPolicy],
    sizes: &[u64],
    options: &ReplayOptions,
) -> Result<Vec<Vec<Counts>>> {
    let runs = (policies.len() * sizes.len()) as u64;
    let progress = Progress::new("Replaying", trace.requests() * runs);
    let needs_future = policies.iter().any(|named| named.policy.is_none());
    let future = if needs_future { belady::next_accesses(trace) } else { Vec::new() };
    let run = |named: &NamedPolicy, frames: u64| {
        let mut counter = Counter::new(trace.requests(), options, &progress);
        match &named.policy {
            Some(policy) => replay(trace, policy, frames, options, &mut counter),
            None => Ok(belady::replay(trace, &future, frames, &mut counter)),
        }
        .map(|io| counter.finish(io))
        .with_context(|| format!("{} with {} frames", named.name, grouped(frames)))
    };
    let at_each_size = |named| sizes.par_iter().map(|&frames| run(named, frames)).collect();
    policies.par_iter().with_max_len(1).map(at_each_size).collect()
}

fn replay(
    trace: &Trace,
    policy: &Policy,
    frames: u64,
    options: &ReplayOptions,
    counter: &mut Counter<'_>,
) -> Result<Io> {
    // Cap the pool at a size that holds every page and gives every ring buffer its full size. More
    // frames would not change the result.
    let rings = if options.uses_rings { &trace.rings[..] } else { &[] };
    let for_rings = rings.iter().map(|ring| options.frames_of(ring).saturating_mul(8));
    let enough = for_rings.fold(0, usize::saturating_add).max(trace.pages.len());
    let frames = usize::try_from(frames).unwrap_or(usize::MAX).min(enough);
    match options.engine {
        Engine::Sim => simulator::replay(trace, policy, frames, options, counter),
        Engine::Pool => pool::replay(trace, policy, frames, options, counter),
    }
}
