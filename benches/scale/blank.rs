//! A store that costs nothing, so that only the pool is measured.

use bufpool::{BufferPool, PageRead, PageStore, PageWrite, PoolFile, StoreError};

use crate::common::Result;

/// The smallest page, so that a million frames fit anywhere.
pub(crate) const PAGE_SIZE: usize = 512;

pub(crate) struct Blank;

impl PageStore for Blank {
    fn page_size(&self) -> usize {
        PAGE_SIZE
    }

    fn page_count(&self) -> u64 {
        u64::MAX
    }

    fn read(&self, _: &mut [PageRead<'_>]) -> std::result::Result<(), StoreError> {
        Ok(())
    }

    fn write(&self, _: &mut [PageWrite<'_>]) -> std::result::Result<(), StoreError> {
        Ok(())
    }

    fn sync(&self) -> std::result::Result<(), StoreError> {
        Ok(())
    }

    fn allocate(&self) -> std::result::Result<u64, StoreError> {
        Ok(fastrand::u64(1 << 50..1 << 60))
    }

    fn free(&self, _: u64) -> std::result::Result<(), StoreError> {
        Ok(())
    }

    fn truncate(&self, _: u64) -> std::result::Result<(), StoreError> {
        Ok(())
    }
}

pub(crate) fn attach(pool: &BufferPool) -> Result<PoolFile> {
    Ok(pool.attach(Blank)?)
}

/// A file whose first pages fill a new pool. The pages' own memory stays untouched.
pub(crate) fn filled(policy: &str, frames: usize) -> Result<PoolFile> {
    let builder = BufferPool::builder().frames(frames).page_size(PAGE_SIZE);
    let file = attach(&builder.policy(policy.parse()?).build()?)?;
    (0..frames as u64).try_for_each(|page| file.read(page).map(drop))?;
    Ok(file)
}
