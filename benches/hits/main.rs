//! The hit, beside the peers: take a guard, read a word, drop it. Each read depends on the last.
//!
//! `cargo bench --bench hits [-- small large header policies writes]`

#[path = "../common/mod.rs"]
mod common;
mod contenders;
mod patterns;

use std::path::Path;
use std::sync::Barrier;
use std::time::{Duration, Instant};

use bufpool::Policy;
use common::{MIB, PAGE, Result, Rounds, Table, digits, geometric_mean, is_wanted, scratch};
use contenders::{Contender, Placement, reader, writer};
use patterns::Pattern;

const ROUNDS: usize = 9;
/// In its turn, a contender first runs untimed to refill the CPU's caches, and is then timed.
const WARM_UP: Duration = Duration::from_millis(10);
const TURN: Duration = Duration::from_millis(20);
/// Requests between looks at the clock.
const CHUNK: usize = 4096;

const OURS: [&str; 2] = ["adaptive", "gclock"];
const PEERS: [&str; 6] = ["array", "mmap", "quick_cache", "page-db", "moka", "pread"];

type Build = fn(&str, &Path, usize) -> Result<Box<dyn Contender>>;

/// Who is measured, and how.
#[derive(Clone, Copy)]
struct Contest<'a> {
    title: &'a str,
    ours: &'a [&'a str],
    peers: &'a [&'a str],
    build: Build,
    bytes: usize,
    placement: Placement,
}

fn main() -> Result {
    let small = Contest {
        title: "Reads, 16 MiB",
        ours: &OURS,
        peers: &PEERS,
        build: reader,
        bytes: 16 * MIB,
        placement: Placement::SCATTERED,
    };
    let policies: Vec<_> = Policy::catalogue().iter().map(|kind| kind.name()).collect();
    let contests = [
        ("small", small),
        ("large", Contest { title: "Reads, 1 GiB", bytes: 1024 * MIB, ..small }),
        (
            "header",
            Contest {
                title: "Reads of each page's first word, 16 MiB",
                peers: &PEERS[..4],
                placement: Placement::FIRST,
                ..small
            },
        ),
        (
            "policies",
            Contest {
                title: "Reads under every policy, 16 MiB",
                ours: &policies,
                peers: &["quick_cache"],
                ..small
            },
        ),
        (
            "writes",
            Contest { title: "Writes, 16 MiB", peers: &PEERS[2..4], build: writer, ..small },
        ),
    ];
    contests.iter().filter(|(part, _)| is_wanted(part)).try_for_each(|(_, contest)| contest.hold())
}

impl Contest<'_> {
    fn hold(&self) -> Result {
        let (directory, pages) = (scratch()?, self.bytes / PAGE);
        let names = [self.ours, self.peers].concat();
        let contenders = names.iter().map(|name| (self.build)(name, directory.path(), pages));
        let contenders = contenders.collect::<Result<Vec<_>>>()?;
        let title = format!("{}: nanoseconds per request of each thread", self.title);
        let table = Table::start(&title, 20, &[&["pattern, threads"], &names[..]].concat());
        let mut cells = Vec::new();
        for pattern in Pattern::ALL {
            let requests = [1, 2].map(|seed| pattern.requests(pages, seed));
            // Long enough for each frame to become biased towards readers, as in a pool that has
            // run for a while.
            for contender in &contenders[..self.ours.len()] {
                (0..8).for_each(|pass| contender.run(&requests[pass % 2], self.placement));
            }
            for threads in [1, 2] {
                let rounds = Rounds::take_turns(ROUNDS, names.len(), |index| {
                    Ok(turn(&*contenders[index], &requests[..threads], self.placement))
                })?;
                let label = format!("{}, {threads}", pattern.name());
                table.row(&label, (0..names.len()).map(|index| digits(rounds.median(index))));
                cells.push(rounds);
            }
        }
        self.compare(&cells);
        Ok(())
    }

    fn compare(&self, cells: &[Rounds]) {
        let title = "Our rate over each peer's: geometric mean (least to greatest)";
        let columns: Vec<_> = self.peers.iter().map(|peer| format!("{peer:>19}")).collect();
        let columns: Vec<_> = ["policy"].into_iter().chain(columns.iter().map(|c| &**c)).collect();
        let table = Table::start(title, 20, &columns);
        for (ours, policy) in self.ours.iter().enumerate() {
            let against = |peer: usize| {
                let mut ratios: Vec<_> = cells.iter().map(|cell| cell.ratio(peer, ours)).collect();
                ratios.sort_by(f64::total_cmp);
                let [mean, least, greatest] =
                    [geometric_mean(&ratios), ratios[0], ratios[ratios.len() - 1]].map(digits);
                format!("{mean} ({least} to {greatest})")
            };
            table.row(policy, (self.ours.len()..).take(self.peers.len()).map(against));
        }
    }
}

/// Nanoseconds per request, with a thread for each list of requests.
fn turn(contender: &dyn Contender, requests: &[Vec<u32>], placement: Placement) -> f64 {
    let start = Barrier::new(requests.len());
    let serve = |requests: &Vec<u32>| {
        let mut chunks = requests.chunks_exact(CHUNK).cycle();
        let mut rate_over = |time: Duration| {
            let (began, mut served) = (Instant::now(), 0);
            while began.elapsed() < time {
                contender.run(chunks.next().expect("a cycle has no end"), placement);
                served += CHUNK;
            }
            served as f64 / began.elapsed().as_nanos() as f64
        };
        start.wait();
        rate_over(WARM_UP);
        rate_over(TURN)
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = requests.iter().map(|own| scope.spawn(|| serve(own))).collect();
        let rates = threads.into_iter().map(|thread| thread.join().expect("no contender fails"));
        requests.len() as f64 / rates.sum::<f64>()
    })
}
