//! A connection for each request: open, query and close.

use std::path::Path;

use bufpool::RawFile;
use fastrand::Rng;

use crate::common::{Result, Rounds, Table, digits, seconds};
use crate::contender::{Contender, DEFAULT_CACHE, create_orders, journal_modes};

const ROUNDS: usize = 15;
const CONNECTIONS: usize = 1000;
/// These make a table of 16 MiB.
const ROWS: i64 = 100_000;

pub(crate) fn measure(directory: &Path) -> Result {
    let columns = ["journal mode, rows read", "stock", "bufpool", "ratio"];
    let table = Table::start("Microseconds to open, query and close", 24, &columns);
    let contenders =
        [Contender::stock("unix", 64), Contender::on_pool(64, DEFAULT_CACHE, RawFile::options())?];
    for journal in journal_modes() {
        let path = directory.join(format!("reopen-{journal}.db"));
        create_orders(&path, ROWS, journal)?;
        for rows in [1, 1000] {
            let rounds = Rounds::take_turns(ROUNDS, 2, |who| serve(&path, &contenders[who], rows))?;
            let microseconds = |who| digits(rounds.median(who) * 1e6 / CONNECTIONS as f64);
            let ratio = format!("{:.2}", rounds.ratio(1, 0));
            table.row(&format!("{journal}, {rows}"), [microseconds(0), microseconds(1), ratio]);
        }
    }
    Ok(())
}

fn serve(path: &Path, contender: &Contender, rows: i64) -> Result<f64> {
    const QUERY: &str = "SELECT sum(amount) FROM orders WHERE id > ?1 AND id <= ?1 + ?2";
    let mut random = Rng::with_seed(1);
    seconds(|| {
        for _ in 0..CONNECTIONS {
            let before = random.i64(0..=ROWS - rows);
            let sum: i64 =
                contender.open(path)?.query_one(QUERY, [before, rows], |it| it.get(0))?;
            assert_eq!(sum, before * rows + rows * (rows + 1) / 2);
        }
        Ok(())
    })
}
