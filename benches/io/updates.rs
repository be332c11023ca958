//! The rate of random updates, and what the policy, torn-write protection and many files cost.

use std::time::Duration;

use crate::common::{Result, Rounds, Table, digits, quantile, scratch};
use crate::steady::{self, THREADS, Workload};

const ROUNDS: usize = 3;
const INTERVAL: Duration = Duration::from_millis(400);

pub(crate) fn measure() -> Result {
    let directory = scratch()?;
    let (one, many) =
        (steady::create(directory.path(), 1)?, steady::create(directory.path(), 256)?);
    let default = Workload::updates(&one);
    let contenders = [
        default,
        Workload { policy: "gclock", ..default },
        Workload { is_protected: false, ..default },
        Workload { paths: &many, ..default },
    ];
    let names = ["threads", "default", "gclock", "unprotected", "256 files"];
    let ratios = ["adaptive / gclock", "protected / not", "256 files / 1"];
    let title = "Thousands of random updates a second";
    let table = Table::start(title, 8, &[&names[..], &ratios].concat());
    let mut batch_rows = Vec::new();
    for threads in THREADS {
        let mut batches = contenders.map(|_| Vec::new());
        let rounds = Rounds::take_turns(ROUNDS, contenders.len(), |who| {
            let (stats, seconds) = contenders[who].run(threads, INTERVAL)?;
            let calls = stats.write_latency.samples().max(1);
            batches[who].push(stats.pages_written() as f64 / calls as f64);
            Ok((stats.hits + stats.misses) as f64 / seconds / 1e3)
        })?;
        let rates = (0..contenders.len()).map(|who| rounds.median(who));
        let ratios = [rounds.ratio(0, 1), rounds.ratio(0, 2), rounds.ratio(3, 0)];
        table.row(&threads.to_string(), rates.chain(ratios).map(digits));
        batch_rows.push((threads, batches.map(|means| digits(quantile(means, 0.5)))));
    }
    let table = Table::start("Mean pages in each write to a store", 8, &names);
    batch_rows.into_iter().for_each(|(threads, cells)| table.row(&threads.to_string(), cells));
    Ok(())
}
