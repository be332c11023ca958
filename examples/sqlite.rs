//! Compares SQLite on the pool with SQLite on its own cache of the same size. The workload mixes
//! point queries with table scans.
//!
//! Run with `cargo run --release --example sqlite`.

use std::error::Error;
use std::path::Path;
use std::time::{Duration, Instant};

use bufpool::BufferPool;
use rusqlite::{Connection, OpenFlags, ffi};

type Result<T> = std::result::Result<T, Box<dyn Error>>;

const PAGE_SIZE: usize = 4096;
/// The total number of pages that each contender may cache, which is 8 MiB.
const MEMORY: usize = 2048;
/// The part of `MEMORY` that each connection on the pool keeps for SQLite's own cache.
const OWN_CACHE: usize = 16;

const ROWS: i64 = 400_000;
/// Nine in ten point queries ask for one of this many adjacent rows, which take about 5 MiB.
const HOT_ROWS: i64 = ROWS * 8 / 100;
const ROUNDS: usize = 10;
const POINTS_PER_ROUND: usize = 20_000;

/// Each scenario has a name, a number of connections and its first hot row. A scan ends on the last
/// rows, so hot rows at the end are the best case for SQLite's LRU.
const SCENARIOS: [(&str, usize, i64); 3] = [
    ("one connection", 1, ROWS / 2),
    ("four connections", 4, ROWS / 2),
    ("one connection, hot rows last", 1, ROWS - HOT_ROWS),
];

fn amount(id: i64) -> i64 {
    id * 7919 % 1000
}

/// Connections to one database, and the pool if they use one.
struct Contender {
    connections: Vec<Connection>,
    pool: Option<BufferPool>,
}

#[derive(Default)]
struct Cost {
    reads: u64,
    time: Duration,
}

impl Contender {
    fn on_pool(path: &Path, connections: usize, vfs: &str) -> Result<Self> {
        let frames = MEMORY - connections * OWN_CACHE;
        let pool = BufferPool::builder().frames(frames).build()?;
        bufpool_sqlite::register(vfs, &pool)?;
        Ok(Self { connections: connect(path, connections, vfs, OWN_CACHE)?, pool: Some(pool) })
    }

    fn stock(path: &Path, connections: usize, vfs: &str) -> Result<Self> {
        Ok(Self { connections: connect(path, connections, vfs, MEMORY / connections)?, pool: None })
    }

    /// The pages read from the file so far.
    fn reads(&self) -> u64 {
        match &self.pool {
            Some(pool) => pool.stats().pages_read,
            None => self.connections.iter().map(cache_misses).sum(),
        }
    }

    fn charge(&self, cost: &mut Cost, work: impl FnOnce() -> Result<()>) -> Result<()> {
        let (reads, start) = (self.reads(), Instant::now());
        work()?;
        cost.time += start.elapsed();
        cost.reads += self.reads() - reads;
        Ok(())
    }

    /// The cost of the point queries, and of the scans. The connections take turns on one thread.
    fn run(&self, first_hot: i64) -> Result<[Cost; 2]> {
        let (mut points, mut scans) = (Cost::default(), Cost::default());
        let mut rng = fastrand::Rng::with_seed(1);
        let total: i64 = (0..ROWS).map(amount).sum();
        for scanner in self.connections.iter().cycle().take(ROUNDS) {
            self.charge(&mut points, || {
                for db in self.connections.iter().cycle().take(POINTS_PER_ROUND) {
                    let ids =
                        if rng.u8(..10) > 0 { first_hot..first_hot + HOT_ROWS } else { 0..ROWS };
                    let id = rng.i64(ids);
                    let mut query = db.prepare_cached("SELECT amount FROM orders WHERE id = ?")?;
                    assert_eq!(query.query_one([id], |row| row.get(0)), Ok(amount(id)));
                }
                Ok(())
            })?;
            self.charge(&mut scans, || {
                let sum = scanner.query_one("SELECT sum(amount) FROM orders", [], |row| row.get(0));
                assert_eq!(sum, Ok(total));
                Ok(())
            })?;
        }
        Ok([points, scans])
    }
}

fn connect(path: &Path, count: usize, vfs: &str, cache_pages: usize) -> Result<Vec<Connection>> {
    let open = |_| {
        let db = Connection::open_with_flags_and_vfs(path, OpenFlags::default(), vfs)?;
        db.pragma_update(None, "cache_size", cache_pages as i64)?;
        Ok(db)
    };
    (0..count).map(open).collect()
}

/// The pages that a connection's own cache had to fetch. rusqlite has no safe way to ask.
#[allow(unsafe_code)]
fn cache_misses(db: &Connection) -> u64 {
    let (counter, mut count, mut peak) = (ffi::SQLITE_DBSTATUS_CACHE_MISS, 0, 0);
    // SAFETY: the connection is open and only this thread uses it, and both pointers point to
    // integers.
    let code = unsafe { ffi::sqlite3_db_status(db.handle(), counter, &mut count, &mut peak, 0) };
    assert_eq!(code, ffi::SQLITE_OK);
    count as u64
}

/// Writes the database through a pool, and has stock SQLite check it.
fn load(path: &Path) -> Result<()> {
    let mut db = Contender::on_pool(path, 1, "loader")?.connections.remove(0);
    let transaction = db.transaction()?;
    transaction.execute_batch("CREATE TABLE orders(id INTEGER PRIMARY KEY, amount, note)")?;
    for id in 0..ROWS {
        let mut insert = transaction.prepare_cached("INSERT INTO orders VALUES (?, ?, ?)")?;
        insert.execute((id, amount(id), format!("{id:150}")))?;
    }
    transaction.commit()?;
    db.pragma_update(None, "journal_mode", "wal")?;
    drop(db);

    let verdict = Connection::open(path)?.query_one("PRAGMA integrity_check", [], |row| row.get(0));
    assert_eq!(verdict, Ok("ok".to_owned()));
    Ok(())
}

fn main() -> Result<()> {
    let directory = tempfile::tempdir()?;
    let path = directory.path().join("orders.db");
    load(&path)?;
    println!(
        "SQLite {}, a file of {} MiB, {} MiB of cached pages in all.",
        rusqlite::version(),
        path.metadata()?.len() >> 20,
        (MEMORY * PAGE_SIZE) >> 20
    );
    println!("{ROUNDS} rounds of {POINTS_PER_ROUND} point queries and one table scan.\n");
    println!("{:22}{:>36}{:>32}", "", "pages read from the file", "seconds");
    println!("{:22}   points    scans    total    ratio  points   scans   total   ratio", "");

    for (scenario, connections, first_hot) in SCENARIOS {
        println!("{scenario}");
        let mut baseline = None;
        let mut report = |cache: &str, contender: Contender| -> Result<()> {
            let [points, scans] = contender.run(first_hot)?;
            let (reads, time) = (points.reads + scans.reads, points.time + scans.time);
            let (base_reads, base_time) = *baseline.get_or_insert((reads, time));
            print!("  {cache:20}{:9}{:9}{reads:9}", points.reads, scans.reads);
            print!("{:9.2}", reads as f64 / base_reads as f64);
            let [points, scans, total] = [points.time, scans.time, time].map(|t| t.as_secs_f64());
            println!("{points:8.2}{scans:8.2}{total:8.2}{:8.2}", time.div_duration_f64(base_time));
            Ok(())
        };
        report("SQLite", Contender::stock(&path, connections, "unix")?)?;
        // Like the pool, this VFS locks other processes out, which saves system calls.
        report("SQLite, unix-excl", Contender::stock(&path, connections, "unix-excl")?)?;
        report("bufpool", Contender::on_pool(&path, connections, scenario)?)?;
    }
    println!(
        "\nEvery result was checked. The operating system caches the file, so reads are cheap."
    );
    Ok(())
}
