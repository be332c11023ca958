//! `examples/kv` beside LMDB, redb and SQLite. `docs/engines.md` gives the method.
//!
//! `cargo bench --bench kv [-- SETTING... WORKLOAD... CONTENDER...]`
//!
//! | Kind | Names |
//! |---|---|
//! | Settings | `memory`, `disk`, `os-cache` |
//! | Workloads | `lookups`, `scans`, `inserts`, `batches` |
//! | Contenders | `kv`, `lmdb`, `redb`, `sqlite` |

#[path = "../common/mod.rs"]
mod common;
mod contenders;
mod contest;
mod data;
mod os_cache;

#[allow(dead_code, reason = "the benchmark uses a part of the example")]
#[path = "../../examples/kv"]
mod example {
    pub(crate) mod checkpointer;
    pub(crate) mod journal;
    pub(crate) mod log;
    pub(crate) mod node;
    pub(crate) mod scan;
    pub(crate) mod store;
    pub(crate) mod tree;
}

use common::{MIB, Result, Table, arguments, chosen, digits};
use contenders::{Cache, NAMES};
use contest::{Contest, Outcome, Work};
// The example's files name each other from the root of the crate.
use example::{checkpointer, journal, log, node, scan, store, tree};

const KEYS: usize = 1_000_000;

const ALL_CACHED: Cache = Cache { bytes: 1024 * MIB, misses_reach_disk: false };
const EIGHTH: Cache = Cache { bytes: KEYS * data::ROW_BYTES / 8, ..ALL_CACHED };

#[derive(Clone, Copy)]
struct Setting {
    name: &'static str,
    title: &'static str,
    cache: Cache,
}

const SETTINGS: [Setting; 3] = [
    Setting { name: "memory", title: "Everything cached", cache: ALL_CACHED },
    Setting {
        name: "disk",
        title: "An eighth cached, and the rest on the disk",
        cache: Cache { misses_reach_disk: true, ..EIGHTH },
    },
    Setting {
        name: "os-cache",
        title: "An eighth cached, and the rest in the OS page cache, so LMDB has everything",
        cache: EIGHTH,
    },
];

#[derive(Clone, Copy)]
struct Workload {
    name: &'static str,
    work: Work,
    /// The number of rounds, and of requests in a turn.
    turns: (usize, usize),
    /// The same for the setting `disk`. The OS page cache fills again during a turn, so a turn
    /// touches only about a tenth of the leaves.
    disk_turns: (usize, usize),
}

const WORKLOADS: [Workload; 4] = [
    Workload { name: "lookups", work: Work::Lookups, turns: (9, 100_000), disk_turns: (9, 3000) },
    Workload { name: "scans", work: Work::Scans, turns: (9, 10_000), disk_turns: (9, 600) },
    Workload {
        name: "inserts",
        work: Work::Inserts { per_commit: 1 },
        turns: (7, 1000),
        disk_turns: (7, 1000),
    },
    // A long turn writes more than the log holds, so commits have to keep pace with checkpoints.
    Workload {
        name: "batches",
        work: Work::Inserts { per_commit: 1000 },
        turns: (3, 200_000),
        disk_turns: (7, 4000),
    },
];

fn main() -> Result {
    let known = [&SETTINGS.map(|it| it.name)[..], &WORKLOADS.map(|it| it.name), &NAMES].concat();
    if let Some(word) = arguments().iter().find(|word| !known.contains(&word.as_str())) {
        return Err(format!("`{word}` is not one of {}", known.join(", ")).into());
    }
    let names = chosen(&NAMES, |name| name);
    chosen(&SETTINGS, |it| it.name).iter().try_for_each(|setting| measure(setting, &names))
}

fn measure(setting: &Setting, names: &[&'static str]) -> Result {
    let mut contest = Contest::load(names, setting.cache)?;
    let ratios = Vec::from_iter(names[1..].iter().map(|peer| format!("{} / {peer}", names[0])));
    let columns = [&["workload"], names, &Vec::from_iter(ratios.iter().map(|it| &**it))].concat();
    let table = Table::start(&format!("{}: thousands per second", setting.title), 30, &columns);
    for workload in chosen(&WORKLOADS, |it| it.name) {
        let reaches_disk = setting.cache.misses_reach_disk;
        let (rounds, count) = if reaches_disk { workload.disk_turns } else { workload.turns };
        let Outcome { rates, longest_commits, bytes_from_disk } =
            contest.run(workload.work, rounds, count)?;
        let medians = (0..names.len()).map(|index| rates.median(index) / 1e3);
        let ratios = (1..names.len()).map(|peer| rates.ratio(0, peer));
        table.row(workload.name, medians.chain(ratios).map(digits));
        if let Work::Inserts { .. } = workload.work {
            table.row("  longest commit, ms", longest_commits.iter().map(|it| digits(it * 1e3)));
        }
        if reaches_disk {
            table.row("  KiB read for each", bytes_from_disk.iter().map(|it| digits(it / 1024.0)));
        }
    }
    contest.verify()
}
