//! A store that simulates a slow disk.

use std::sync::Arc;
use std::thread::sleep;
use std::time::Duration;

use bufpool::{PageFile, PageRead, PageStore, PageWrite, StoreError};

type Result<T> = std::result::Result<T, StoreError>;

/// Adds `delay` to each read and write. Like a remote disk, it serves any number of calls at once.
pub(super) struct SlowDisk {
    pub(super) store: Arc<PageFile>,
    pub(super) delay: Duration,
}

impl PageStore for SlowDisk {
    fn page_size(&self) -> usize {
        self.store.page_size()
    }

    fn payload_size(&self) -> usize {
        self.store.payload_size()
    }

    fn page_count(&self) -> u64 {
        self.store.page_count()
    }

    fn read(&self, pages: &mut [PageRead<'_>]) -> Result<()> {
        sleep(self.delay);
        self.store.read(pages)
    }

    fn write(&self, pages: &mut [PageWrite<'_>]) -> Result<()> {
        sleep(self.delay);
        self.store.write(pages)
    }

    fn sync(&self) -> Result<()> {
        self.store.sync()
    }
}
