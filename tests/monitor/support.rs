//! A store that remembers what was read, and can be made to wait.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use bufpool::{BufferPool, PageRead, PageStore, PageWrite, Policy, PoolFile, StoreError};
use parking_lot::Mutex;

/// Each page starts with its own number.
pub(crate) struct Numbered {
    path: PathBuf,
    pages: u64,
    /// Reads wait while this is locked.
    pub(crate) reads: Mutex<Vec<u64>>,
}

impl Numbered {
    pub(crate) fn new(path: &str, pages: u64) -> Arc<Self> {
        let reads = Mutex::new(Vec::with_capacity(1 << 20));
        Arc::new(Self { path: path.into(), pages, reads })
    }
}

impl PageStore for Numbered {
    fn page_size(&self) -> usize {
        512
    }

    fn page_count(&self) -> u64 {
        self.pages
    }

    fn path(&self) -> Option<&Path> {
        Some(&self.path)
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        for page in pages {
            page.bytes[..8].copy_from_slice(&page.number.to_le_bytes());
            self.reads.lock().push(page.number);
        }
        Ok(())
    }

    fn write(&self, _pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }
}

/// A pool without threads, so that its counts are the same on every run.
pub(crate) fn pool_with(frames: usize, policy: Policy) -> BufferPool {
    let builder = BufferPool::builder().frames(frames).page_size(512).policy(policy);
    builder.io_threads(0).background_writer(false).build().unwrap()
}

/// An LRU pool, and its one file `table`.
pub(crate) fn table(frames: usize, pages: u64) -> (BufferPool, PoolFile) {
    let pool = pool_with(frames, Policy::lru());
    let file = pool.attach(Numbered::new("table", pages)).unwrap();
    (pool, file)
}

pub(crate) fn read(file: &PoolFile, pages: impl IntoIterator<Item = u64>) {
    for number in pages {
        assert_eq!(file.read(number).unwrap()[..8], number.to_le_bytes());
    }
}

pub(crate) fn resident(file: &PoolFile) -> Vec<u64> {
    (0..file.page_count()).filter(|&number| file.is_resident(number)).collect()
}
