//! Replays traces through a real pool, and compares its live estimate with the exact LRU curve.
//!
//! ```sh
//! cargo run --release --example live_estimate -- TRACE...
//! ```

use anyhow::{Result, ensure};
use bufpool::mrc::LruStack;
use bufpool::{BufferPool, PageRead, PageStore, PageWrite, StoreError};
use bufpool_lab::output::{Cell, Output, Table};
use bufpool_lab::trace::{Source, Trace};

/// A store that serves any page number and stores nothing.
struct NullStore;

impl PageStore for NullStore {
    fn page_size(&self) -> usize {
        512
    }

    fn page_count(&self) -> u64 {
        u64::MAX
    }

    fn read(&self, _pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn write(&self, _pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

/// The mean and the largest error, over pools of 64 frames, 128 and so on, until all pages fit.
fn errors(trace: &Trace) -> Result<(f64, f64)> {
    let pool = BufferPool::builder().frames(2048).page_size(512).build()?;
    let last_file = trace.pages.iter().map(|page| page.file).max().unwrap_or(0);
    let files = (0..=last_file).map(|_| pool.attach(NullStore)).collect::<Result<Vec<_>, _>>()?;
    let estimator = pool.estimate_miss_ratio()?;
    let mut stack = LruStack::new(trace.pages.len());
    let mut hits_at_depth = vec![0_u64; trace.pages.len()];
    for index in trace.request_steps().map(|step| trace.steps[step]) {
        let page = trace.pages[index as usize];
        drop(files[page.file as usize].read(page.number)?);
        if let Some(depth) = stack.touch(index) {
            hits_at_depth[depth as usize] += 1;
        }
    }
    let curve = estimator.curve();
    let error = |frames: usize| {
        let hits: u64 = hits_at_depth.iter().take(frames).sum();
        (1.0 - hits as f64 / trace.requests() as f64 - curve.miss_ratio(frames)).abs()
    };
    let largest = trace.distinct_pages().max(64).next_power_of_two().ilog2();
    let errors: Vec<f64> = (6..=largest).map(|power| error(1 << power)).collect();
    Ok((errors.iter().sum::<f64>() / errors.len() as f64, errors.into_iter().fold(0.0, f64::max)))
}

fn main() -> Result<()> {
    let sources: Vec<Source> = std::env::args_os().skip(1).map(Source::new).collect();
    ensure!(!sources.is_empty(), "name some traces or generators, such as zipf");
    let headings = ["Trace", "Distinct pages", "Mean error", "Largest error"];
    let mut table = Table::new(headings.map(|heading| (heading, heading)));
    for source in sources {
        let trace = Trace::load(&source)?;
        let ((mean, largest), pages) = (errors(&trace)?, Cell::Count(trace.distinct_pages()));
        let name = Cell::text(source.short_name());
        table.row([name, pages, Cell::Number(mean, 4), Cell::Number(largest, 4)]);
    }
    Ok(table.print(Output::Table)?)
}

#[test]
fn the_estimate_is_close_on_the_postgres_sample() -> Result<()> {
    let sample = concat!(env!("CARGO_MANIFEST_DIR"), "/samples/postgres.csv.zst");
    let (mean, _) = errors(&Trace::load(&Source::new(sample))?)?;
    ensure!(mean < 0.03, "{mean}");
    Ok(())
}
