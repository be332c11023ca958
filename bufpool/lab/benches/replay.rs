//! Replays traces under LRU with our simulator and with the `lru` crate, taking turns.
//!
//! `cargo bench -p bufpool-lab --bench replay [-- TRACE...]`

use std::num::NonZeroUsize;
use std::time::Instant;

use anyhow::{Result, ensure};
use bufpool::policy::PageId;
use bufpool_lab::output::{Cell, Output, Table};
use bufpool_lab::replay::{NamedPolicy, ReplayOptions, replay_all};
use bufpool_lab::trace::{Action, Source, Trace};
use lru::LruCache;

const ROUNDS: usize = 9;
const DEFAULT_TRACES: [&str; 3] = [
    concat!(env!("CARGO_MANIFEST_DIR"), "/samples/postgres.csv.zst"),
    "zipf:pages=1M:requests=3M",
    "uniform:pages=100k:requests=3M",
];

/// Misses and write-backs.
type Outcome = (u64, u64);

/// What `bufpool sim` runs.
fn ours(trace: &Trace, frames: u64) -> Result<Outcome> {
    let counts =
        replay_all(trace, &[NamedPolicy::parse("lru")?], &[frames], &ReplayOptions::default())?;
    Ok((counts[0][0].misses, counts[0][0].io.write_backs))
}

/// The same work on the same keys, with the crate's own fast hasher.
fn theirs(trace: &Trace, frames: u64) -> Result<Outcome> {
    let mut cache = LruCache::<PageId, bool>::new(NonZeroUsize::try_from(frames as usize)?);
    let (mut misses, mut write_backs) = (0, 0);
    for (&page, &action) in trace.steps.iter().zip(&trace.actions) {
        let (page, writes) = (trace.pages[page as usize], action == Action::Write);
        if let Some(dirty) = cache.get_mut(&page) {
            *dirty |= writes;
        } else {
            misses += 1;
            write_backs += u64::from(cache.push(page, writes).is_some_and(|(_, dirty)| dirty));
        }
    }
    Ok((misses, write_backs))
}

/// Returns the nanoseconds per request of the simulator and of the `lru` crate.
fn round(trace: &Trace, frames: u64, first: usize) -> Result<[f64; 2]> {
    let (mut times, mut outcomes) = ([0.0; 2], [(0, 0); 2]);
    for side in [first, 1 - first] {
        let start = Instant::now();
        outcomes[side] = [ours, theirs][side](trace, frames)?;
        times[side] = start.elapsed().as_nanos() as f64 / trace.requests() as f64;
    }
    ensure!(outcomes[0] == outcomes[1], "the two disagree: {outcomes:?}");
    Ok(times)
}

fn median(rounds: &[[f64; 2]], figure: impl Fn(&[f64; 2]) -> f64) -> f64 {
    let mut figures: Vec<f64> = rounds.iter().map(figure).collect();
    figures.sort_by(f64::total_cmp);
    figures[figures.len() / 2]
}

fn main() -> Result<()> {
    let mut traces: Vec<String> = std::env::args().skip(1).filter(|arg| arg != "--bench").collect();
    if traces.is_empty() {
        traces.extend(DEFAULT_TRACES.map(String::from));
    }
    let headings = ["Trace", "Frames", "Ours (ns)", "lru crate (ns)", "Speed-up"];
    let mut table = Table::new(headings.map(|heading| (heading, heading)));
    for source in traces.into_iter().map(Source::new) {
        let trace = Trace::load(&source)?;
        for percent in [1, 20] {
            let frames = (trace.distinct_pages() * percent / 100).max(1);
            let rounds = (0..ROUNDS).map(|index| round(&trace, frames, index % 2));
            let rounds = rounds.collect::<Result<Vec<_>>>()?;
            table.row([
                Cell::text(source.short_name()),
                Cell::Count(frames),
                Cell::Number(median(&rounds, |[ours, _]| *ours), 1),
                Cell::Number(median(&rounds, |[_, theirs]| *theirs), 1),
                Cell::Number(median(&rounds, |[ours, theirs]| theirs / ours), 2),
            ]);
        }
    }
    Ok(table.print(Output::Table)?)
}
