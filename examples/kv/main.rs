//! A key-value store on the buffer pool. It is a B+tree with latch coupling and a redo log, and you
//! can copy it as the start of your own engine.
//!
//! | File | Shows |
//! |---|---|
//! | `store.rs` | the interface and its guarantees |
//! | `journal.rs` | how to change pages and recover (read this file first) |
//! | `checkpointer.rs` | checkpoints in the background, and how writers keep pace with them |
//! | `log.rs` | a write-ahead log, and the trait through which the pool flushes it |
//! | `tree.rs` | latch coupling, atomic splits, freeing pages |
//! | `scan.rs` | batched reads for a short scan, and a ring buffer for a long one |
//! | `node.rs` | the layout of a slotted page |
//! | `tests/` | how to crash an engine at every I/O on the simulated disk |
//!
//! Keys have up to 512 bytes, and values up to 1,024 bytes. A thread holds up to three guards at
//! once, or one guard for each level of the tree while it frees pages. The pool needs enough frames
//! for those guards. If it has 128 frames or more, a scan may briefly hold up to six.
//!
//! The example has no transactions over several keys, and it does not merge nodes until they are
//! empty. It also cannot distinguish a damaged log record from a torn one.
//!
//! `cargo run --release --example kv` loads, reads, scans, crashes and recovers a store in a
//! temporary directory, and checks every result. `cargo bench --bench kv` compares it with LMDB,
//! redb and SQLite.

mod checkpointer;
mod journal;
mod log;
mod node;
mod scan;
mod store;
#[cfg(test)]
mod tests;
mod tree;

use std::io::{self, Write};
use std::thread;
use std::time::Instant;

use bufpool::BufferPool;

use crate::store::Store;
use crate::tree::PAGE_SIZE;

const THREADS: usize = 4;

fn main() -> io::Result<()> {
    demonstrate(200_000, 2048, &mut io::stdout())
}

fn demonstrate(keys: u64, frames: usize, out: &mut impl Write) -> io::Result<()> {
    let directory = tempfile::tempdir()?;
    let pool = BufferPool::builder().frames(frames).build()?;
    let store = Store::open(&pool, directory.path())?;
    let (hot, deleted) = (0..keys / 20, keys / 2..keys / 2 + keys / 20);
    let mut table = Table::start(&pool, out)?;

    in_threads(0..keys, |n| store.put(&key(n), &value(n, 0)))?;
    store.checkpoint()?;
    table.row("put", keys)?;
    let pages = store.file().page_count();

    let get = |n| store.get(&key(n)).map(|found| assert_eq!(found, Some(value(n, 0))));
    in_threads(0..keys, get)?;
    table.row("get", keys)?;
    (0..10).try_for_each(|_| in_threads(hot.clone(), get))?;
    table.row("get hot keys", 10 * hot.end)?;
    check_scan(&store, (0..keys).map(|n| (n, 0)))?;
    table.row("scan all", keys)?;
    in_threads(hot.clone(), get)?;
    table.row("get hot keys again", hot.end)?;

    in_threads(deleted.clone(), |n| store.delete(&key(n)).map(|was_there| assert!(was_there)))?;
    store.put_all(&Vec::from_iter(hot.clone().map(|n| (key(n), value(n, 1)))))?;
    store.sync()?;
    table.row("delete, put, sync", deleted.end - deleted.start + hot.end)?;

    // Simulate a crash: abandoning the file discards its dirty pages.
    store.file().abandon()?;
    drop(store);
    let store = Store::open(&pool, directory.path())?;
    table.row("recover", store.journal.replayed as u64)?;
    let kept = (0..keys).filter(|n| !deleted.contains(n));
    check_scan(&store, kept.clone().map(|n| (n, u8::from(hot.contains(&n)))))?;
    table.row("scan all", kept.count() as u64)?;

    let (orphans, times) = (store.orphans, pages as f64 / frames as f64);
    store.close()?;
    writeln!(
        out,
        "\n{pages} pages of {PAGE_SIZE} bytes, {times:.1} times the pool; {THREADS} threads."
    )?;
    writeln!(out, "Every result was right, and recovery found {orphans} orphaned pages.")
}

fn key(n: u64) -> Vec<u8> {
    format!("user{n:012}").into_bytes()
}

fn value(n: u64, version: u8) -> Vec<u8> {
    let mut value = vec![version; 100];
    fastrand::Rng::with_seed(n).fill(&mut value[1..]);
    value
}

/// Runs `work` on each of `numbers`, in a shuffled order.
fn in_threads(
    numbers: std::ops::Range<u64>,
    work: impl Fn(u64) -> io::Result<()> + Sync,
) -> io::Result<()> {
    let mut numbers = Vec::from_iter(numbers);
    fastrand::Rng::with_seed(1).shuffle(&mut numbers);
    thread::scope(|scope| {
        let shares = numbers.chunks(numbers.len().div_ceil(THREADS));
        let spawned = shares.map(|share| scope.spawn(|| share.iter().try_for_each(|&n| work(n))));
        Vec::from_iter(spawned)
            .into_iter()
            .try_for_each(|thread| thread.join().expect("a check failed"))
    })
}

/// Checks that the store holds exactly these keys, each with the value of the given version.
fn check_scan(store: &Store, expected: impl Iterator<Item = (u64, u8)>) -> io::Result<()> {
    let mut scan = store.scan(b"", None);
    for (n, version) in expected {
        assert_eq!(scan.next_cell()?, Some((&key(n)[..], &value(n, version)[..])));
    }
    assert!(scan.next().is_none());
    Ok(())
}

/// Prints a table. Each row shows what the pool has done since the previous row.
struct Table<'a, W> {
    pool: &'a BufferPool,
    out: &'a mut W,
    last: (Instant, bufpool::Stats),
}

impl<'a, W: Write> Table<'a, W> {
    fn start(pool: &'a BufferPool, out: &'a mut W) -> io::Result<Self> {
        writeln!(out, "{:20}     count  per second  pages read  pages written  ring reuses", "")?;
        Ok(Self { pool, out, last: (Instant::now(), pool.stats()) })
    }

    fn row(&mut self, name: &str, count: u64) -> io::Result<()> {
        let now = self.pool.stats();
        let (start, before) = std::mem::replace(&mut self.last, (Instant::now(), now.clone()));
        let rate = count as f64 / start.elapsed().as_secs_f64();
        let done = now.since(&before);
        let (read, written, reuses) = (done.pages_read, done.pages_written(), done.ring_reuses);
        writeln!(self.out, "{name:20}{count:10}{rate:12.0}{read:12}{written:15}{reuses:13}")
    }
}
