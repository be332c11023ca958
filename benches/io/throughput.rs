//! The pool's rate as a share of the bare loop's.

use std::iter::once;
use std::path::Path;

use bufpool::{BufferPool, PoolFile};

use crate::bare::{Bare, Direction, Run, runs};
use crate::common::{MIB, PAGE, Result, Rounds, Table, digits, is_wanted, seconds, shuffled};
use crate::table::{self, FRAMES, PAGES, absent, direct, pool};

const ROUNDS: usize = 15;
/// The pages of a large read, and of a large write.
const READ_RUN: usize = (256 << 10) / PAGE;
const WRITE_RUN: usize = MIB / PAGE;

struct Bench<'a> {
    path: &'a Path,
    table: Table,
    random: fastrand::Rng,
}

pub(crate) fn measure(path: &Path) -> Result {
    let columns = ["work", "bare loop", "bufpool", "share"];
    let table = Table::start("Thousands of pages a second", 48, &columns);
    let mut bench = Bench { path, table, random: fastrand::Rng::with_seed(1) };
    if is_wanted("misses") {
        bench.misses("adaptive", true, 2_000)?;
    }
    if is_wanted("prefetch") {
        [32, 256].into_iter().try_for_each(|depth| bench.prefetch(depth))?;
    }
    if is_wanted("scan") {
        bench.scan()?;
    }
    if is_wanted("load") {
        bench.load()?;
    }
    if is_wanted("checkpoint") {
        for (is_scattered, is_protected) in
            [(true, false), (true, true), (false, false), (false, true)]
        {
            bench.checkpoint(is_scattered, is_protected)?;
        }
    }
    if is_wanted("backup") {
        bench.backup()?;
    }
    if is_wanted("cached") {
        ["adaptive", "gclock"].iter().try_for_each(|policy| bench.misses(policy, false, 50_000))?;
    }
    Ok(())
}

impl Bench<'_> {
    /// Each contender returns the seconds that it took for `pages`.
    fn race(
        &self,
        name: &str,
        pages: usize,
        mut bare: impl FnMut() -> Result<f64>,
        mut ours: impl FnMut() -> Result<f64>,
    ) -> Result {
        let rounds = Rounds::take_turns(ROUNDS, 2, |who| if who == 0 { bare() } else { ours() })?;
        let rate = |who| digits(pages as f64 / rounds.median(who) / 1e3);
        self.table.row(name, [rate(0), rate(1), format!("{:.0}%", 100.0 * rounds.ratio(0, 1))]);
        Ok(())
    }

    /// The table in a pool that is full, so that each miss evicts.
    fn warm(&mut self, policy: &str, is_direct: bool) -> Result<PoolFile> {
        let pool = BufferPool::builder().frames(FRAMES).policy(policy.parse()?).build()?;
        let file = pool.attach(direct().direct(is_direct).open(self.path)?)?;
        let pages = if is_direct { 2 * FRAMES } else { PAGES };
        for batch in shuffled(PAGES, self.random.u64(..))[..pages].chunks(256) {
            file.read_many(&Vec::from_iter(batch.iter().map(|&page| u64::from(page))))?;
        }
        Ok(file)
    }

    fn misses(&mut self, policy: &str, is_direct: bool, count: usize) -> Result {
        let (file, mut bare) = (self.warm(policy, is_direct)?, Bare::open(self.path, is_direct)?);
        self.race(
            &format!("single misses, {}, {policy}", if is_direct { "direct" } else { "cached" }),
            count,
            || {
                let pages = absent(&file, count);
                seconds(|| bare.one_by_one(Direction::Read, singly(&pages)))
            },
            || {
                let pages = absent(&file, count);
                seconds(|| pages.iter().try_for_each(|&page| table::read(&file, page)))
            },
        )
    }

    fn prefetch(&mut self, depth: usize) -> Result {
        let (file, mut bare) = (self.warm("adaptive", true)?, Bare::open(self.path, true)?);
        let (count, step) = (FRAMES, depth / 4);
        self.race(
            &format!("prefetched random reads, {depth} ahead"),
            count,
            || {
                let pages = absent(&file, count);
                seconds(|| bare.overlapped(Direction::Read, depth, singly(&pages)))
            },
            || {
                let pages = absent(&file, count);
                let hint = |pages: &[u32]| file.prefetch(pages.iter().map(|&page| page.into()));
                let mut ahead = pages.chunks(step);
                seconds(|| {
                    ahead.by_ref().take(depth / step).for_each(hint);
                    for current in pages.chunks(step) {
                        current.iter().try_for_each(|&page| table::read(&file, page))?;
                        ahead.next().map(hint);
                    }
                    Ok(())
                })
            },
        )
    }

    fn scan(&mut self) -> Result {
        let (file, mut bare) = (self.warm("adaptive", true)?, Bare::open(self.path, true)?);
        file.discard_range(..)?;
        let pages = Vec::from_iter(0..PAGES as u32);
        self.race(
            "scan, against reads of 256 KiB",
            PAGES,
            || seconds(|| bare.one_by_one(Direction::Read, runs(&pages, READ_RUN))),
            || seconds(|| table::scan(&file, 0..PAGES as u64)),
        )
    }

    fn load(&self) -> Result {
        let (pool, path) = (pool()?, self.path.with_file_name("loaded"));
        let pages = Vec::from_iter(0..8 * FRAMES as u32);
        let remove = |time: Result<f64>| Ok(std::fs::remove_file(&path)?).and(time);
        self.race(
            "bulk load, against writes of 1 MiB",
            pages.len(),
            || {
                let mut bare = Bare::open(&path, true)?;
                remove(seconds(|| {
                    bare.one_by_one(Direction::Write, runs(&pages, WRITE_RUN))?;
                    bare.sync()
                }))
            },
            || {
                let file = pool.attach(direct().create(&path)?)?;
                let time = seconds(|| table::load(&file, pages.len()));
                file.close()?;
                remove(time)
            },
        )
    }

    fn backup(&self) -> Result {
        let (file, path) =
            (pool()?.attach(direct().open(self.path)?)?, self.path.with_file_name("copy"));
        let pages = Vec::from_iter(0..PAGES as u32);
        let remove = |time: Result<f64>| Ok(std::fs::remove_file(&path)?).and(time);
        self.race(
            "backup, against reads and writes of 1 MiB",
            PAGES,
            || {
                let (mut source, mut target) =
                    (Bare::open(self.path, true)?, Bare::open(&path, true)?);
                remove(seconds(|| {
                    for run in runs(&pages, WRITE_RUN) {
                        source.one_by_one(Direction::Read, once(run))?;
                        target.one_by_one(Direction::Write, once(run))?;
                    }
                    target.sync()
                }))
            },
            || remove(seconds(|| Ok(file.backup(&path)?))),
        )
    }

    /// Of a pool full of dirty pages.
    fn checkpoint(&mut self, is_scattered: bool, is_protected: bool) -> Result {
        let file = pool()?.attach(direct().torn_write_protection(is_protected).open(self.path)?)?;
        let mut bare = Bare::open(&self.path.with_file_name("overwritten"), true)?;
        let all = Vec::from_iter(0..PAGES as u32);
        bare.one_by_one(Direction::Write, runs(&all, WRITE_RUN))?;
        bare.sync()?;
        let mut pages = if is_scattered { shuffled(PAGES, self.random.u64(..)) } else { all };
        pages.truncate(FRAMES);
        pages.sort_unstable();
        file.prefetch(pages.iter().map(|&page| page.into()));
        let name = format!(
            "checkpoint, {}, {}",
            if is_scattered { "scattered" } else { "contiguous" },
            if is_protected { "protected" } else { "unprotected" }
        );
        let (depth, longest) = if is_scattered { (256, 32) } else { (8, WRITE_RUN) };
        self.race(
            &name,
            pages.len(),
            || {
                seconds(|| {
                    bare.overlapped(Direction::Write, depth, runs(&pages, longest))?;
                    bare.sync()
                })
            },
            || {
                pages.iter().try_for_each(|&page| table::change(&file, page))?;
                seconds(|| Ok(file.checkpoint()?))
            },
        )
    }
}

/// Distinct random pages that are not in the pool.
fn singly(pages: &[u32]) -> impl Iterator<Item = Run> {
    pages.iter().map(|&page| (page, 1))
}
