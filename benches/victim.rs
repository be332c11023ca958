//! What a policy costs in a large pool: time per miss, the longest pauses, and time to build.
//!
//! `cargo bench --bench victim [-- FRAMES [POLICY...]]`
//!
//! Each miss is timed through the simulator. The time covers choosing the victim, evicting it,
//! recording the new page and updating the simulator's own page table. The time of `gclock` is
//! roughly the cost of the page table alone.

use std::error::Error;
use std::time::{Duration, Instant};

use bufpool::policy::{PageId, Policy, Simulator};
use fastrand::Rng;

const DEFAULT_FRAMES: u64 = 1_000_000;
const DEFAULT_POLICIES: [&str; 2] = ["adaptive", "gclock"];
/// The misses for each frame before timing starts. They are enough to touch all of a policy's
/// memory.
const WARM_UP_MISSES_PER_FRAME: u64 = 3;
/// The same run is repeated, and each miss keeps its best time. This removes the pauses that the
/// machine caused. The policy's own pauses remain, because they occur at the same miss in each run.
const REPEATS: usize = 3;
/// The table is this many times the size of the pool.
const TABLE_PAGES_PER_FRAME: u64 = 16;

/// Gives the page of each request from its serial number and the number of frames.
type Workload = fn(&mut Rng, u64, u64) -> u64;

const WORKLOADS: [(&str, Workload); 3] = [
    ("zipf", |random, _, frames| {
        ((TABLE_PAGES_PER_FRAME * frames) as f64).powf(random.f64()) as u64
    }),
    ("uniform", |random, _, frames| random.u64(..TABLE_PAGES_PER_FRAME * frames)),
    ("hot set and scan", |random, serial, frames| match serial % 2 {
        0 => random.u64(..=frames * 7 / 10),
        _ => frames + serial,
    }),
];

struct Run {
    build: Duration,
    /// The time of each miss in nanoseconds, in the order of the misses.
    misses: Vec<u32>,
}

fn run(policy: &Policy, frames: u64, workload: Workload) -> Result<Run, Box<dyn Error>> {
    let start = Instant::now();
    let mut simulator = Simulator::new(policy, frames as usize)?;
    let build = start.elapsed();

    let mut random = Rng::with_seed(1);
    let mut pages = (0..).map(|serial| PageId::new(0, workload(&mut random, serial, frames)));
    while simulator.stats().misses < WARM_UP_MISSES_PER_FRAME * frames {
        simulator.read(pages.next().ok_or("the workload ended")?)?;
    }
    let timed = frames.max(DEFAULT_FRAMES) as usize;
    let mut misses = Vec::with_capacity(timed);
    while misses.len() < timed {
        let page = pages.next().ok_or("the workload ended")?;
        // This look-up is not timed, and it brings the page table's entry into the CPU cache.
        if simulator.frame_of(page).is_some() {
            simulator.read(page)?;
            continue;
        }
        let start = Instant::now();
        simulator.read(page)?;
        misses.push(u32::try_from(start.elapsed().as_nanos()).unwrap_or(u32::MAX));
    }
    Ok(Run { build, misses })
}

fn best_run(policy: &Policy, frames: u64, workload: Workload) -> Result<Run, Box<dyn Error>> {
    let mut best = run(policy, frames, workload)?;
    for _ in 1..REPEATS {
        let again = run(policy, frames, workload)?;
        best.build = best.build.min(again.build);
        for (best, again) in best.misses.iter_mut().zip(again.misses) {
            *best = again.min(*best);
        }
    }
    Ok(best)
}

fn main() -> Result<(), Box<dyn Error>> {
    // Cargo passes `--bench`.
    let mut arguments = std::env::args().skip(1).filter(|argument| !argument.starts_with("--"));
    let frames = arguments.next().map_or(Ok(DEFAULT_FRAMES), |text| text.parse())?;
    let mut policies: Vec<String> = arguments.collect();
    if policies.is_empty() {
        policies.extend(DEFAULT_POLICIES.map(str::to_owned));
    }

    println!("{frames} frames; nanoseconds per miss");
    println!(
        "{:<12}{:<18}{:>8}{:>8}{:>10}{:>12}",
        "policy", "workload", "mean", "p99.9", "longest", "build (ms)"
    );
    for policy in policies {
        let policy: Policy = policy.parse()?;
        for (name, workload) in WORKLOADS {
            let Run { build, mut misses } = best_run(&policy, frames, workload)?;
            misses.sort_unstable();
            let count = misses.len();
            let mean = misses.iter().map(|&time| u64::from(time)).sum::<u64>() / count as u64;
            let (tail, longest) = (misses[count - count / 1000], misses[count - 1]);
            let build = build.as_secs_f64() * 1e3;
            println!("{policy:<12}{name:<18}{mean:>8}{tail:>8}{longest:>10}{build:>12.1}");
        }
    }
    Ok(())
}
