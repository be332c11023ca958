//! How the pool's costs grow with its frames, and with its threads. Memory is measured on Linux
//! only.
//!
//! `cargo bench --bench scale [-- PART...]`, where the parts are `memory`, `files`, `threads`,
//! `misses`, `locks`, `resize`, `stalls`, `burst`, `calls` and `instructions`.

mod blank;
mod burst;
mod calls;
#[path = "../common/mod.rs"]
mod common;
mod instructions;
mod locks;
mod misses;
mod resizing;
mod stalls;

use std::sync::Barrier;

use bufpool::{BufferPool, PoolFile};
use common::{MIB, Result, Rounds, Table, Zipf, digits, is_wanted, quantile, seconds};

type Part = fn() -> Result;

const POLICIES: [&str; 2] = ["adaptive", "gclock"];

fn main() -> Result {
    if let [_, flag, policy, frames, work] = &Vec::from_iter(std::env::args())[..]
        && flag == instructions::FLAG
    {
        return instructions::be_counted(policy, frames.parse()?, work);
    }
    if let [_, flag, policy, threads] = &Vec::from_iter(std::env::args())[..]
        && flag == burst::FLAG
    {
        return burst::take_turn(policy, threads.parse()?);
    }
    let parts: [(&str, Part); _] = [
        ("memory", memory),
        ("files", small_files),
        ("threads", threads),
        ("misses", misses::measure),
        ("locks", locks::measure),
        ("resize", resizing::measure),
        ("stalls", stalls::measure),
        ("burst", burst::measure),
        ("calls", calls::measure),
        ("instructions", instructions::measure),
    ];
    parts.iter().filter(|(name, _)| is_wanted(name)).try_for_each(|(_, part)| part())
}

fn resident_bytes() -> Result<f64> {
    let status = std::fs::read_to_string("/proc/self/status")?;
    let line = status.lines().find_map(|line| line.strip_prefix("RssAnon:")).ok_or("no RssAnon")?;
    Ok(line.trim_end_matches("kB").trim().parse::<f64>()? * 1024.0)
}

fn memory() -> Result {
    const FRAMES: usize = 1_000_000;
    let columns = ["policy", "bytes per frame", "16 GiB: ms to build", "16 GiB: MiB touched"];
    let table = Table::start("Memory beyond the pages", 20, &columns);
    // Nothing is dropped before the end, so that no pool reuses another's memory.
    let mut kept = Vec::new();
    for policy in POLICIES {
        let before = resident_bytes()?;
        let file = blank::filled(policy, FRAMES)?;
        (0..3 * FRAMES as u64).try_for_each(|page| file.write(FRAMES as u64 + page).map(drop))?;
        let per_frame = (resident_bytes()? - before) / FRAMES as f64;
        kept.push(file.pool().clone());

        let before = resident_bytes()?;
        let builder = BufferPool::builder().memory(16 << 30).policy(policy.parse()?);
        let time = seconds(|| Ok(builder.build().map(|pool| kept.push(pool))?))?;
        let touched = (resident_bytes()? - before) / MIB as f64;
        table.row(policy, [per_frame, time * 1e3, touched].map(digits));
    }
    Ok(())
}

fn small_files() -> Result {
    let title =
        "Microseconds for a file of 10 dirty pages, in a pool full of another's dirty pages";
    let table = Table::start(title, 20, &["frames", "checkpoint", "close"]);
    for frames in [100_000, 1_000_000] {
        let large = blank::filled("gclock", frames)?;
        (0..frames as u64)
            .try_for_each(|page| large.write(page).map(|mut page| page.set_lsn(0)))?;
        let time = |action: fn(&PoolFile) -> bufpool::Result<()>| -> Result<String> {
            let once = |_| {
                let file = blank::attach(large.pool())?;
                (0..10).try_for_each(|page| file.overwrite(page).map(drop))?;
                seconds(|| Ok(action(&file)?))
            };
            Ok(digits(1e6 * quantile((0..101).map(once).collect::<Result<_>>()?, 0.5)))
        };
        table.row(&frames.to_string(), [time(PoolFile::checkpoint)?, time(PoolFile::close)?]);
        large.abandon()?;
    }
    Ok(())
}

fn threads() -> Result {
    const FRAMES: usize = 16_384;
    const REQUESTS: usize = 1 << 22;
    const THREADS: [usize; 4] = [1, 2, 8, 64];
    let title = "Millions of Zipf requests a second, a fifth writing, by number of threads";
    let table = Table::start(title, 32, &["policy, pages", "1", "2", "8", "64"]);
    for policy in ["adaptive", "gclock", "lru"] {
        for (name, pages) in [("all resident", FRAMES), ("8 times the pool", 8 * FRAMES)] {
            let (file, zipf) = (blank::filled(policy, FRAMES)?, Zipf::new(pages));
            let mut random = fastrand::Rng::with_seed(1);
            let requests: Vec<_> =
                (0..REQUESTS).map(|_| (zipf.draw(&mut random), random.u8(..5) == 0)).collect();
            let rounds = Rounds::take_turns(3, THREADS.len(), |index| {
                seconds(|| serve(&file, &requests, THREADS[index]))
            })?;
            let rates =
                (0..THREADS.len()).map(|index| REQUESTS as f64 / rounds.median(index) / 1e6);
            table.row(&format!("{policy}, {name}"), rates.map(digits));
        }
    }
    Ok(())
}

/// Shares out `requests`, each a page and whether to write it.
fn serve(file: &PoolFile, requests: &[(u32, bool)], threads: usize) -> Result {
    let start = Barrier::new(threads);
    let work = |share: &[(u32, bool)]| {
        start.wait();
        share.iter().try_for_each(|&(page, writes)| match writes {
            true => file.write(page.into()).map(|mut bytes| bytes[0] = 1),
            false => file.read(page.into()).map(drop),
        })
    };
    std::thread::scope(|scope| {
        let shares = requests.chunks(requests.len() / threads);
        let threads: Vec<_> = shares.map(|share| scope.spawn(|| work(share))).collect();
        threads.into_iter().try_for_each(|thread| Ok(thread.join().expect("no request panics")?))
    })
}
