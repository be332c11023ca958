//! How often a miss has to wait for a write, which the background writer is there to prevent.

use std::time::Duration;

use crate::common::{Result, Table, Zipf, scratch};
use crate::steady::{self, PAGES, THREADS, Workload};

const INTERVAL: Duration = Duration::from_millis(700);

pub(crate) fn measure() -> Result {
    let (directory, zipf) = (scratch()?, Zipf::new(PAGES));
    let paths = steady::create(directory.path(), 1)?;
    let all = Workload::updates(&paths);
    let fifth = Workload { changes_one_in: 5, ..all };
    let workloads = [
        ("uniform, a fifth changing", fifth),
        ("uniform, all changing", all),
        ("Zipf, a fifth changing", Workload { zipf: Some(&zipf), ..fifth }),
        ("uniform, a fifth changing, writer off", Workload { has_writer: false, ..fifth }),
    ];
    let title = "Misses that waited for a write, by number of threads";
    let table = Table::start(title, 48, &["requests, policy", "1", "8", "32"]);
    for (name, workload) in workloads {
        for policy in ["adaptive", "gclock"] {
            let share = |&threads| {
                let (stats, _) = Workload { policy, ..workload }.run(threads, INTERVAL)?;
                Ok(format!("{:.2}%", 100.0 * stats.write_waits as f64 / stats.misses as f64))
            };
            let shares: Vec<_> = THREADS.iter().map(share).collect::<Result<_>>()?;
            table.row(&format!("{name}, {policy}"), shares);
        }
    }
    Ok(())
}
