//! A store without a disk, for replays through a real pool.
//!
//! It generates each page when the page is read. Of a written page it keeps only the version.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use bufpool::policy::PageId;
use bufpool::{PageRead, PageStore, PageWrite, StoreError, StoreErrorKind};
use foldhash::HashMap;

/// The smallest page size that a pool accepts. No policy depends on the page size.
pub(super) const PAGE_SIZE: usize = 512;

/// The contents of a page: its identity, and how often it has been modified.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct PageStamp {
    pub(super) page: PageId,
    pub(super) version: u32,
}

impl PageStamp {
    pub(super) fn of(bytes: &[u8]) -> Self {
        let bits = u128::from_le_bytes(*bytes.first_chunk().expect("a page holds a label"));
        Self { page: PageId::new((bits >> 64) as u32, bits as u64), version: (bits >> 96) as u32 }
    }

    pub(super) fn put(self, bytes: &mut [u8]) {
        let Self { page, version } = self;
        let bits =
            u128::from(version) << 96 | u128::from(page.file) << 64 | u128::from(page.number);
        bytes[..16].copy_from_slice(&bits.to_le_bytes());
    }
}

/// What all the stores of one pool have read and written.
#[derive(Default)]
pub(super) struct IoCounts {
    /// The number of the page that is being requested. Reading that page counts as a miss.
    pub(super) requested: AtomicU64,
    pub(super) misses: AtomicU64,
    pub(super) read_calls: AtomicU64,
    pub(super) pages_read: AtomicU64,
    pub(super) pages_written: AtomicU64,
}

pub(super) struct SyntheticStore {
    file: u32,
    page_count: u64,
    versions: Mutex<HashMap<u64, u32>>,
    io_counts: Arc<IoCounts>,
}

impl SyntheticStore {
    pub(super) fn new(file: u32, page_count: u64, io_counts: Arc<IoCounts>) -> Self {
        Self { file, page_count, versions: Mutex::default(), io_counts }
    }

    fn versions(&self) -> MutexGuard<'_, HashMap<u64, u32>> {
        self.versions.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl PageStore for SyntheticStore {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        self.page_count
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<(), StoreError> {
        let IoCounts { requested, misses, read_calls, pages_read, .. } = &*self.io_counts;
        let is_miss = pages.iter().any(|read| read.number == requested.load(Relaxed));
        let runs = pages.chunk_by(|read, next| next.number == read.number + 1);
        misses.fetch_add(is_miss.into(), Relaxed);
        read_calls.fetch_add(runs.count() as u64, Relaxed);
        pages_read.fetch_add(pages.len() as u64, Relaxed);
        let versions = self.versions();
        for read in pages {
            let version = versions.get(&read.number).copied().unwrap_or(0);
            PageStamp { page: PageId::new(self.file, read.number), version }.put(read.bytes);
        }
        Ok(())
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<(), StoreError> {
        self.io_counts.pages_written.fetch_add(pages.len() as u64, Relaxed);
        let mut versions = self.versions();
        for write in pages {
            let stamp = PageStamp::of(write.bytes);
            if stamp.page != PageId::new(self.file, write.number) {
                let message = format!("the pool wrote {stamp:?} to the wrong page");
                return Err(
                    StoreError::new(StoreErrorKind::Corrupt, message).with_page(write.number)
                );
            }
            versions.insert(write.number, stamp.version);
        }
        Ok(())
    }

    fn sync(&self) -> Result<(), StoreError> {
        Ok(())
    }
}
