//! A cold table scan: on the pool with direct I/O, and stock with the OS reading ahead.

use std::fs::File;
use std::path::Path;
use std::time::SystemTime;

use bufpool::RawFile;
use rustix::fs::{Advice, fadvise};

use crate::common::{Result, Rounds, Table, digits, seconds};
use crate::contender::{Contender, SMALL_CACHE, create_orders};

const ROUNDS: usize = 15;
/// These make a table of 163 MiB.
const ROWS: i64 = 1_000_000;

pub(crate) fn measure(directory: &Path) -> Result {
    let path = directory.join("cold.db");
    create_orders(&path, ROWS, "delete")?;
    let columns = ["memory", "stock", "bufpool", "ratio"];
    let table = Table::start("Milliseconds for a cold scan", 8, &columns);
    for mebibytes in [2, 8, 64] {
        let ours = Contender::on_pool(mebibytes, SMALL_CACHE, RawFile::options().direct(true))?;
        let contenders = [Contender::stock("unix", mebibytes), ours];
        let rounds = Rounds::take_turns(ROUNDS, 2, |who| scan(&path, &contenders[who]))?;
        let milliseconds = |who| digits(rounds.median(who) * 1e3);
        let ratio = format!("{:.2}", rounds.ratio(1, 0));
        table.row(&format!("{mebibytes} MiB"), [milliseconds(0), milliseconds(1), ratio]);
    }
    Ok(())
}

fn scan(path: &Path, contender: &Contender) -> Result<f64> {
    // A new timestamp empties the pool, and the advice empties the OS page cache.
    let file = File::open(path)?;
    file.set_modified(SystemTime::now())?;
    fadvise(file, 0, None, Advice::DontNeed)?;
    let db = contender.open(path)?;
    seconds(|| {
        let sum: i64 = db.query_one("SELECT sum(amount) FROM orders", [], |row| row.get(0))?;
        assert_eq!(sum, ROWS * (ROWS + 1) / 2);
        Ok(())
    })
}
