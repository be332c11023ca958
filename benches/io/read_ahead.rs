//! Plain requests with automatic read-ahead and without it, and short scans with a prefetch.

use std::path::Path;

use bufpool::{BufferPool, FileOptions, PageFile, PoolFile};
use bufpool_lab::trace::{Action, Source, Trace, page_counts};

use crate::common::{Result, Rounds, Table, digits, seconds, shuffled};
use crate::table::{self, FRAMES, PAGES, direct, pool};

const ROUNDS: usize = 7;

/// The variable that names the trace to replay, and the trace that is replayed without it.
const TRACE_VARIABLE: &str = "BUFPOOL_TRACE";
const SAMPLE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/bufpool/lab/samples/postgres.csv.zst");
/// The replay's pool holds one in this many of the trace's pages.
const PAGES_PER_FRAME: usize = 20;

/// Measures `work`, which gets false and true in turn, and returns the seconds that it took.
fn race(
    table: &Table,
    name: &str,
    rounds: usize,
    mut work: impl FnMut(bool) -> Result<f64>,
) -> Result {
    let rounds = Rounds::take_turns(rounds, 2, |who| work(who == 1))?;
    let milliseconds = |who| digits(rounds.median(who) * 1e3);
    table.row(name, [milliseconds(0), milliseconds(1), format!("{:.2}", rounds.ratio(1, 0))]);
    Ok(())
}

fn attach(pool: &BufferPool, path: &Path, reads_ahead: bool) -> Result<PoolFile> {
    Ok(pool.attach_with(direct().open(path)?, FileOptions::new().read_ahead(reads_ahead))?)
}

/// Makes every frame dirty, with the last pages of the file.
fn fill_with_dirty_pages(file: &PoolFile) -> Result {
    let pages = (PAGES - file.pool().frame_count()) as u64..PAGES as u64;
    for number in pages {
        file.overwrite(number)?[..8].copy_from_slice(&number.to_le_bytes());
    }
    Ok(())
}

pub(crate) fn plain_loops(path: &Path) -> Result {
    let table = Table::start("Milliseconds, by read-ahead", 48, &["work", "off", "on", "ratio"]);
    let in_order = Vec::from_iter(0..2 * FRAMES as u32);
    let starts = &shuffled(PAGES - 3, 1)[..4096];
    let triples = Vec::from_iter(starts[..2048].iter().flat_map(|&start| start..start + 3));
    type Request = fn(&PoolFile, u32) -> Result;
    let loops: [(&str, &[u32], Request, bool); 5] = [
        ("reads in order", &in_order, table::read, false),
        ("reads in order, in a pool of dirty pages", &in_order, table::read, true),
        ("updates in order", &in_order, table::change, false),
        ("random reads", starts, table::read, false),
        ("random runs of three reads", &triples, table::read, false),
    ];
    for (name, pages, request, is_dirty) in loops {
        race(&table, name, ROUNDS, |reads_ahead| {
            let file = attach(&pool()?, path, reads_ahead)?;
            if is_dirty {
                fill_with_dirty_pages(&file)?;
            }
            seconds(|| pages.iter().try_for_each(|&page| request(&file, page)))
        })?;
    }
    Ok(())
}

pub(crate) fn replay(path: &Path) -> Result {
    let source = Source::new(std::env::var_os(TRACE_VARIABLE).unwrap_or(SAMPLE.into()));
    let (trace, frames) = Trace::load(&source).map(|trace| {
        let frames = trace.pages.len().div_ceil(PAGES_PER_FRAME);
        (trace, frames)
    })?;
    let pages = place_files(&trace, PAGES.saturating_sub(frames))?;
    let title = format!("Milliseconds to replay {} in {frames} frames", source.short_name());
    let table = Table::start(&title, 48, &["read-ahead", "off", "on", "ratio"]);
    for (name, is_dirty, all_write) in [
        ("as recorded", false, false),
        ("starting in a pool of dirty pages", true, false),
        ("with every request an update", true, true),
    ] {
        race(&table, name, 1, |reads_ahead| {
            let file = attach(&BufferPool::builder().frames(frames).build()?, path, reads_ahead)?;
            if is_dirty {
                fill_with_dirty_pages(&file)?;
            }
            seconds(|| {
                trace.request_steps().try_for_each(|step| {
                    let writes = all_write || trace.actions[step] == Action::Write;
                    let request = if writes { table::change } else { table::read };
                    request(&file, pages[trace.steps[step] as usize])
                })
            })
        })?;
    }
    Ok(())
}

/// Lays the trace's files end to end, and returns the place of each of its distinct pages.
fn place_files(trace: &Trace, room: usize) -> Result<Vec<u32>> {
    let (mut starts, mut end) = (page_counts(&trace.pages), 0);
    for place in starts.values_mut() {
        end += std::mem::replace(place, end);
    }
    if end > room as u64 {
        return Err(format!("the trace's files have {end} pages, and only {room} fit").into());
    }
    Ok(trace.pages.iter().map(|page| (starts[&page.file] + page.number) as u32).collect())
}

/// Short runs of a file that the OS has cached, where a prefetch has the least to gain.
pub(crate) fn short_scans(path: &Path) -> Result {
    let columns = ["pages in each run", "without", "with", "ratio"];
    let table = Table::start("Milliseconds for cached runs, by prefetch", 48, &columns);
    let file = pool()?.attach(PageFile::open(path)?)?;
    (0..PAGES as u32).try_for_each(|page| table::read(&file, page))?;
    let mut random = fastrand::Rng::with_seed(1);
    for length in [1, 2, 4, 16, 64, 128, 256, 1024] {
        race(&table, &length.to_string(), 3 * ROUNDS, |prefetches| {
            seconds(|| {
                for _ in 0..2 * FRAMES as u32 / length {
                    let start = random.u32(..PAGES as u32 - length);
                    if prefetches {
                        file.prefetch(start.into()..(start + length).into());
                    }
                    (start..start + length).try_for_each(|page| table::read(&file, page))?;
                }
                Ok(())
            })
        })?;
    }
    Ok(())
}
