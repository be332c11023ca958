//! Asynchronous requests, and the guards that are bound to no thread.

mod agreement;
mod cancellation;
mod crowds;
mod errors;
mod guards;
mod latches;
mod polls;
mod removal;
mod stores;
mod wakers;
mod writing;

use bufpool::{PoolFile, Result};

use crate::support::*;

/// The page's version.
async fn read(file: &PoolFile, page: u64) -> Result<u64> {
    let guard = file.read_async(page).await?;
    assert_eq!(guard.number(), page);
    Ok(guard.version())
}

/// Raises the page's version by one, and returns the new one.
async fn raise(file: &PoolFile, page: u64) -> Result<u64> {
    let mut guard = file.write_async(page).await?;
    let version = guard.version() + 1;
    guard.put(version);
    Ok(version)
}

/// Starts a read of each page, none of which may be ready at once.
fn start_reads(
    file: &PoolFile,
    pages: impl IntoIterator<Item = u64>,
) -> Vec<Task<'_, Result<u64>>> {
    pages.into_iter().map(|page| Task::pending(read(file, page))).collect()
}

#[track_caller]
fn assert_all_find(tasks: Vec<Task<'_, Result<u64>>>, version: u64) {
    for task in tasks {
        assert_eq!(task.finish().unwrap(), version);
    }
}

/// Reads a page often enough for its readers to use their threads' slots.
fn make_hot(file: &PoolFile, page: u64) {
    touch(file, [page; 40]);
}

/// Starts a writer that has waited for long enough to go before new requests.
fn starved_writer(file: &PoolFile, page: u64) -> Task<'_, Result<u64>> {
    let mut writer = Task::pending(raise(file, page));
    std::thread::sleep(std::time::Duration::from_millis(2));
    writer.assert_pending();
    writer
}
