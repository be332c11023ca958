//! Large write transactions, index builds, point queries and scans, one after the other.

use std::fs;
use std::path::Path;

use bufpool::RawFile;
use fastrand::Rng;
use rusqlite::{Connection, params};

use crate::common::{Result, Rounds, Table, chosen, digits, seconds};
use crate::contender::{Contender, DEFAULT_CACHE, SMALL_CACHE, journal_modes};

const ROUNDS: usize = 9;
/// With the indexes and the later inserts, these make a database of about 48 MiB.
const ROWS: i64 = 200_000;
const CUSTOMERS: i64 = ROWS / 10;
/// The names and mebibytes of the two sizes. Stock SQLite never misses or spills in the first.
const SIZES: [(&str, usize); 2] = [("fits", 64), ("spills", 8)];

/// A step returns a checksum of its answers, on which the contenders must agree.
type Step = fn(&Connection, &mut Rng) -> Result<i64>;

const STEPS: [(&str, Step); 8] = [
    ("load", |db, random| insert(db, random, ROWS)),
    ("build indexes", build_indexes),
    ("insert with indexes", |db, random| insert(db, random, ROWS / 4)),
    ("update at random", update_at_random),
    ("update all", |db, _| Ok(db.execute("UPDATE orders SET amount = amount + 1", [])? as i64)),
    ("point queries", point_queries),
    ("index lookups", index_lookups),
    ("scans", scans),
];

pub(crate) fn measure(directory: &Path) -> Result {
    for (size, mebibytes) in chosen(&SIZES, |size| size.0) {
        let contenders = [
            Contender::stock("unix", mebibytes),
            Contender::on_pool(mebibytes, DEFAULT_CACHE, RawFile::options())?,
            Contender::on_pool(mebibytes, SMALL_CACHE, RawFile::options())?,
            // Like the pool, this VFS locks other processes out, which saves system calls.
            Contender::stock("unix-excl", mebibytes),
        ];
        for journal in journal_modes() {
            let (mut times, mut checksums) = (vec![vec![]; contenders.len()], vec![]);
            let totals = Rounds::take_turns(ROUNDS, contenders.len(), |who| {
                let (steps, checksum) = run(&directory.join("mix.db"), &contenders[who], journal)?;
                checksums.push(checksum);
                times[who].push(steps);
                Ok(steps.iter().sum())
            })?;
            assert!(checksums.iter().all(|&checksum| checksum == checksums[0]));

            let title = format!("The mix's time over stock's: {journal}, {size} ({mebibytes} MiB)");
            let columns = ["step", "stock, ms", "pool", "pool, cache_size=32", "unix-excl"];
            let table = Table::start(&title, 20, &columns);
            let print = |name: &str, rounds: &Rounds| {
                let ratios =
                    (1..contenders.len()).map(|who| format!("{:.2}", rounds.ratio(who, 0)));
                table.row(name, [digits(rounds.median(0) * 1e3)].into_iter().chain(ratios));
            };
            for (step, name) in STEPS.iter().map(|step| step.0).chain(["close"]).enumerate() {
                print(
                    name,
                    &Rounds::from_fn(ROUNDS, times.len(), |round, who| times[who][round][step]),
                );
            }
            print("all", &totals);
        }
    }
    Ok(())
}

/// Returns the seconds of each step and of the close, which may take a checkpoint.
fn run(path: &Path, contender: &Contender, journal: &str) -> Result<([f64; STEPS.len() + 1], i64)> {
    let db = contender.open(path)?;
    db.execute_batch(&format!(
        "PRAGMA journal_mode = {journal};
         CREATE TABLE orders(id INTEGER PRIMARY KEY, customer, code, amount, note)"
    ))?;
    let (mut times, mut checksum, mut random) = ([0.0; STEPS.len() + 1], 0, Rng::with_seed(1));
    for (time, (_, step)) in times.iter_mut().zip(STEPS) {
        *time = seconds(|| step(&db, &mut random).map(|answer| checksum += answer))?;
    }
    times[STEPS.len()] = seconds(|| Ok(db.close().map_err(|(_, error)| error)?))?;
    fs::remove_file(path)?;
    Ok((times, checksum))
}

fn insert(db: &Connection, random: &mut Rng, rows: i64) -> Result<i64> {
    let transaction = db.unchecked_transaction()?;
    let mut insert = db.prepare("INSERT INTO orders VALUES (NULL, ?, ?, ?, ?)")?;
    let note = "n".repeat(120);
    for _ in 0..rows {
        let code = format!("{:016x}", random.u64(..));
        insert.execute(params![random.i64(0..CUSTOMERS), code, random.i64(1000..9000), note])?;
    }
    transaction.commit()?;
    Ok(db.last_insert_rowid())
}

fn build_indexes(db: &Connection, _: &mut Rng) -> Result<i64> {
    db.execute_batch(
        "CREATE INDEX by_customer ON orders(customer); CREATE UNIQUE INDEX by_code ON orders(code)",
    )?;
    Ok(db.query_one("PRAGMA page_count", [], |row| row.get(0))?)
}

fn update_at_random(db: &Connection, random: &mut Rng) -> Result<i64> {
    let transaction = db.unchecked_transaction()?;
    let mut update = db.prepare("UPDATE orders SET amount = amount + 1 WHERE id = ?")?;
    let mut changed = 0;
    for _ in 0..ROWS / 4 {
        changed += update.execute([random.i64(1..=ROWS)])? as i64;
    }
    transaction.commit()?;
    Ok(changed)
}

/// Runs `query` for each key, each time in a transaction of its own.
fn sum_of_answers(db: &Connection, query: &str, keys: impl Iterator<Item = i64>) -> Result<i64> {
    let mut query = db.prepare(query)?;
    keys.map(|key| Ok(query.query_one([key], |row| row.get::<_, i64>(0))?)).sum()
}

fn point_queries(db: &Connection, random: &mut Rng) -> Result<i64> {
    let ids = (0..ROWS / 2).map(|_| random.i64(1..=ROWS));
    sum_of_answers(db, "SELECT amount FROM orders WHERE id = ?", ids)
}

fn index_lookups(db: &Connection, random: &mut Rng) -> Result<i64> {
    let customers = (0..CUSTOMERS / 2).map(|_| random.i64(0..CUSTOMERS));
    sum_of_answers(db, "SELECT ifnull(sum(amount), 0) FROM orders WHERE customer = ?", customers)
}

fn scans(db: &Connection, _: &mut Rng) -> Result<i64> {
    sum_of_answers(db, "SELECT count(*) FROM orders WHERE amount > ?", (1..=10).map(|it| it * 800))
}
