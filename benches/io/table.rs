//! A page file in which each page holds its own number.

use std::path::{Path, PathBuf};

use bufpool::{BufferPool, PageFile, PageFileOptions, PoolFile, Strategy};

use crate::common::{MIB, PAGE, Result, shuffled};

/// The file is 16 times the pool.
pub(crate) const FRAMES: usize = 32 * MIB / PAGE;
pub(crate) const PAGES: usize = 16 * FRAMES;

pub(crate) fn direct() -> PageFileOptions {
    PageFile::options().direct(true)
}

pub(crate) fn pool() -> Result<BufferPool> {
    Ok(BufferPool::builder().frames(FRAMES).build()?)
}

/// Appends `pages` through a ring, and makes them durable.
pub(crate) fn load(file: &PoolFile, pages: usize) -> Result {
    let mut ring = file.ring(Strategy::BulkWrite);
    for _ in 0..pages {
        let mut page = ring.allocate()?;
        let number = page.number();
        page[..8].copy_from_slice(&number.to_le_bytes());
    }
    Ok(file.checkpoint()?)
}

pub(crate) fn create(directory: &Path) -> Result<PathBuf> {
    let path = directory.join("table");
    let file = pool()?.attach(direct().create(&path)?)?;
    load(&file, PAGES)?;
    file.close()?;
    Ok(path)
}

/// Pages that are not resident, in random order.
pub(crate) fn absent(file: &PoolFile, count: usize) -> Vec<u32> {
    let pages = shuffled(PAGES, fastrand::u64(..)).into_iter();
    pages.filter(|&page| !file.is_resident(page.into())).take(count).collect()
}

#[inline]
pub(crate) fn check(bytes: &[u8], page: u64) {
    assert_eq!(bytes[..8], page.to_le_bytes());
}

#[inline]
pub(crate) fn read(file: &PoolFile, page: u32) -> Result {
    check(&file.read(page.into())?, page.into());
    Ok(())
}

pub(crate) fn change(file: &PoolFile, page: u32) -> Result {
    let mut bytes = file.write(page.into())?;
    check(&bytes, page.into());
    bytes[8] = bytes[8].wrapping_add(1);
    Ok(())
}

pub(crate) fn scan(file: &PoolFile, pages: std::ops::Range<u64>) -> Result {
    for (number, page) in pages.clone().zip(file.scan(pages)) {
        check(&page?, number);
    }
    Ok(())
}
