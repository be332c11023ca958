//! The limits and argument checks that both stores share.

use crate::{Error, ErrorKind, Result};

/// The page size that is used if the options do not set one.
pub(crate) const DEFAULT_PAGE_SIZE: usize = 4096;

/// The greatest length in bytes of a raw file, and of a file on the simulated disk: 1 PiB.
pub(crate) const MAX_FILE_LEN: u64 = 1 << 50;

pub(crate) fn check_page_size(size: usize) -> Result<()> {
    if size.is_power_of_two() && (512..=1 << 20).contains(&size) {
        return Ok(());
    }
    let message = format!("page size {size} is not a power of two from 512 to 1048576");
    Err(Error::new(ErrorKind::InvalidInput, message))
}

#[inline]
pub(crate) fn check_buffer(page: u64, bytes: &[u8], page_size: usize) -> Result<()> {
    if bytes.len() == page_size {
        return Ok(());
    }
    let message = format!("the buffer has {} bytes, but a page has {page_size}", bytes.len());
    Err(Error::new(ErrorKind::InvalidInput, message).with_page(page))
}

/// Ascending order also rules out duplicates. Two writes of one page in one batch could run at the
/// same time in the kernel, and leave a mixture of both versions.
pub(crate) fn check_ascending(pages: &[crate::PageWrite<'_>]) -> Result<()> {
    match pages.windows(2).find(|pair| pair[0].number >= pair[1].number) {
        None => Ok(()),
        Some(pair) => {
            let message = "the pages of a write must be distinct and in ascending order";
            Err(Error::new(ErrorKind::InvalidInput, message).with_page(pair[1].number))
        }
    }
}

#[cold]
pub(crate) fn out_of_range(page: u64, page_count: u64) -> Error {
    let message = format!("out of range: the file has {page_count} pages");
    Error::new(ErrorKind::OutOfRange, message).with_page(page)
}

#[cold]
pub(crate) fn past_page_limit(page: u64, limit: u64) -> Error {
    let message = format!("a file holds at most {limit} pages");
    Error::new(ErrorKind::InvalidInput, message).with_page(page)
}
