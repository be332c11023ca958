//! The benchmark's file, and what each of its pages must hold.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use anyhow::{Context, Result, ensure};
use bufpool::{
    BufferPool, Device, FileOptions, PageFile, Policy, PoolFile, ReadGuard, Strategy, WriteGuard,
};

use super::options::{Bench, Layout, Switch};
use super::slow_disk::SlowDisk;
use crate::progress::Progress;
use crate::units::in_bytes;

pub(super) struct DataFile {
    pub(super) layout: Layout,
    pub(super) store: Arc<PageFile>,
    pub(super) directory: PathBuf,
    /// How often each page has been changed. The page's latch guards its count.
    versions: Vec<AtomicU64>,
}

/// The benchmark's file while it is attached to a pool.
#[derive(Clone, Copy)]
pub(super) struct Pages<'a> {
    pub(super) file: &'a PoolFile,
    pub(super) layout: &'a Layout,
    versions: &'a [AtomicU64],
}

impl DataFile {
    pub(super) fn create(bench: &Bench, layout: Layout) -> Result<Self> {
        let directory = bench.dir.clone().unwrap_or_else(std::env::temp_dir);
        let context = || format!("cannot create a file in {} (see --dir)", directory.display());
        require_space(&directory, layout.table.end * layout.page_size).with_context(context)?;
        let store = Arc::new(unlinked_file(bench, &layout, &directory).with_context(context)?);
        let versions = (0..layout.table.end).map(|_| AtomicU64::new(0)).collect();
        let data = Self { layout, store, directory, versions };
        data.fill().context("cannot fill the file")?;
        Ok(data)
    }

    fn fill(&self) -> Result<()> {
        let progress = Progress::new("Writing the file", self.layout.table.end);
        let pool = BufferPool::builder().page_size(self.layout.page_size as usize).build()?;
        let file = pool.attach(Arc::clone(&self.store))?;
        let mut ring = file.ring(Strategy::BulkWrite);
        for _ in 0..self.layout.table.end {
            let mut page = ring.allocate()?;
            let number = page.number();
            stamp(&mut page, number, 0);
            progress.advance(1);
        }
        Ok(file.close()?)
    }

    /// Runs `work` on an empty pool, with `delay` added to each I/O.
    pub(super) fn in_pool<T>(
        &self,
        policy: &Policy,
        reads_ahead: bool,
        delay: Duration,
        work: impl FnOnce(Pages<'_>) -> Result<T>,
    ) -> Result<T> {
        let layout = &self.layout;
        let pool = BufferPool::builder()
            .frames(layout.frames as usize)
            .page_size(layout.page_size as usize)
            .policy(policy.clone())
            // Each thread pins at most one page, so a frame always becomes free eventually.
            .wait_timeout(Duration::MAX)
            .build()?;
        let store = SlowDisk { store: Arc::clone(&self.store), delay };
        let file = pool.attach_with(store, FileOptions::new().read_ahead(reads_ahead))?;
        let outcome = work(Pages { file: &file, layout, versions: &self.versions })?;
        // The next pool must see the changes, but they need not be durable.
        file.flush()?;
        file.abandon()?;
        Ok(outcome)
    }
}

impl Pages<'_> {
    pub(super) fn check(&self, page: &ReadGuard<'_>) -> Result<()> {
        verify(page, page.number(), self.versions[page.number() as usize].load(Relaxed))
    }

    pub(super) fn check_and_change(&self, page: &mut WriteGuard<'_>) -> Result<()> {
        let number = page.number();
        let version = self.versions[number as usize].fetch_add(1, Relaxed);
        verify(page, number, version)?;
        stamp(page, number, version + 1);
        Ok(())
    }

    /// Reads and checks the pages `numbers`. Batching keeps this quick even on a slow disk.
    pub(super) fn load(&self, numbers: &[u64]) -> Result<()> {
        // Going backwards keeps the pool from reading ahead, which would evict some of them.
        for batch in numbers.rchunks(64) {
            self.file.read_many(batch)?.iter().try_for_each(|page| self.check(page))?;
        }
        Ok(())
    }
}

/// Creates a file and unlinks it at once, so that it is not left behind even after a kill.
fn unlinked_file(bench: &Bench, layout: &Layout, directory: &Path) -> Result<PageFile> {
    let private = tempfile::Builder::new().prefix("bufpool-bench-").tempdir_in(directory)?;
    let options = PageFile::options()
        .page_size(layout.page_size as usize)
        .device(bench.device)
        .torn_write_protection(bench.torn_write_protection);
    // SAFETY: only this store changes the file. Nobody else knows its name, and the name is removed
    // when this function returns.
    #[allow(unsafe_code)]
    let options = unsafe { options.allow_mmap() };
    let create = |direct| options.clone().direct(direct).create(private.path().join("pages"));
    Ok(match bench.direct {
        Some(direct) => create(direct == Switch::On),
        None => create(bench.device != Device::Mmap).or_else(|_| create(false)),
    }?)
}

fn require_space(directory: &Path, bytes: u64) -> Result<()> {
    let free = free_bytes(directory)?.unwrap_or(u64::MAX);
    ensure!(bytes <= free, "it needs {}, and {} are free", in_bytes(bytes), in_bytes(free));
    Ok(())
}

#[cfg(unix)]
fn free_bytes(directory: &Path) -> Result<Option<u64>> {
    let disk = rustix::fs::statvfs(directory)?;
    // A file system that does not know its size reports 0 blocks.
    Ok((disk.f_blocks > 0).then(|| disk.f_bavail.saturating_mul(disk.f_frsize)))
}

/// On other platforms, a full disk is only detected while the file is written.
#[cfg(not(unix))]
fn free_bytes(_directory: &Path) -> Result<Option<u64>> {
    Ok(None)
}

/// The expected contents of a page. Each word depends on the page, the version and the offset.
fn words(number: u64, version: u64) -> impl Iterator<Item = u64> {
    let first = (number + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15) ^ version << 20;
    (0..).map(move |index| first.wrapping_add(index))
}

fn stamp(payload: &mut [u8], number: u64, version: u64) {
    for (bytes, word) in payload.as_chunks_mut().0.iter_mut().zip(words(number, version)) {
        *bytes = word.to_le_bytes();
    }
}

fn verify(payload: &[u8], number: u64, version: u64) -> Result<()> {
    let pairs = payload.as_chunks().0.iter().zip(words(number, version));
    let wrong_bits =
        pairs.fold(0, |wrong, (&bytes, word)| wrong | u64::from_le_bytes(bytes) ^ word);
    ensure!(wrong_bits == 0, "page {number} does not hold what was last written to it");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_check_detects_a_wrong_page_an_old_version_and_a_flipped_bit() {
        let mut page = [0; 4072];
        assert!(verify(&page, 0, 0).is_err());
        stamp(&mut page, 7, 3);
        assert!(verify(&page, 7, 3).is_ok());
        assert!(verify(&page, 8, 3).is_err() && verify(&page, 7, 4).is_err());
        page[4071] ^= 1;
        assert!(verify(&page, 7, 3).is_err());
    }
}
