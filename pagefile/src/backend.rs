//! The interface to an open file, which real and simulated files implement, and the loops that
//! complete its short and interrupted transfers.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;

use crate::Error;

/// An open, locked file. Each method does the work of about one system call, so a read or a write
/// may be short or interrupted.
pub(crate) trait Backend: Send + Sync {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize>;
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;
    fn sync(&self) -> io::Result<()>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;

    /// Reserves disk space for `bytes`, and extends the file to hold them. After a failure the
    /// length is unchanged.
    fn reserve(&self, bytes: Range<u64>) -> io::Result<()>;

    /// Returns whether any part of the file may still need disk space when it is written.
    fn has_holes(&self) -> io::Result<bool>;

    /// Returns the end of the hole at `offset`, so that all bytes between the two are zeros and lie
    /// inside the file. Returns `offset` if there is no hole, or if the system can't tell.
    fn hole_end(&self, offset: u64) -> u64 {
        offset
    }

    /// The file's Unix permissions.
    fn mode(&self) -> Option<u32> {
        None
    }

    /// Like [`read_at`](Self::read_at), but reads only what the OS has in memory. Returns 0 if the
    /// system can't tell what that is.
    fn read_cached(&self, _buffers: &mut [IoSliceMut<'_>], _offset: u64) -> u64 {
        0
    }

    /// Reads `bytes` from the disk, bypassing the OS page cache, up to the end of the file. No
    /// other call may be running. Returns `None` if an ordinary read does the same, or if the cache
    /// cannot be bypassed.
    fn read_uncached(&self, _bytes: &mut [u8], _offset: u64) -> Option<io::Result<usize>> {
        None
    }

    /// Asks the kernel to evict the file from the OS page cache, so that later reads come from the
    /// disk.
    fn evict_cache(&self) {}

    /// The power of two that offsets and lengths must be multiples of.
    fn alignment(&self) -> usize {
        1
    }

    /// The file that io_uring may read and write, in place of calls to this backend.
    ///
    /// This must be the open file that holds the lock. io_uring requests outlive a killed process,
    /// but they keep the file open, and therefore locked. The next writer thus waits until they
    /// have completed.
    fn file_for_io_uring(&self) -> Option<&File> {
        None
    }
}

/// The error of a read or write that stopped at `offset`.
#[derive(Debug)]
pub(crate) struct TransferError {
    pub(crate) offset: u64,
    pub(crate) cause: io::Error,
}

impl From<TransferError> for Error {
    fn from(failure: TransferError) -> Self {
        failure.cause.into()
    }
}

/// Fills `buffers`, with zeros past the end of the file. Returns how many bytes the file had.
#[inline]
pub(crate) fn read_all(
    backend: &dyn Backend,
    mut buffers: &mut [IoSliceMut<'_>],
    start: u64,
) -> Result<u64, TransferError> {
    let mut offset = start;
    while !buffers.is_empty() {
        let count = match backend.read_at(buffers, offset) {
            Ok(count) => count,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            Err(cause) => return Err(TransferError { offset, cause }),
        };
        offset += count as u64;
        IoSliceMut::advance_slices(&mut buffers, count);
        // Only the end of the file gives a count that direct I/O could not resume from.
        if !buffers.is_empty() && (count == 0 || count % backend.alignment() != 0) {
            buffers.iter_mut().for_each(|buffer| buffer.fill(0));
            break;
        }
    }
    Ok(offset - start)
}

pub(crate) fn write_all(
    backend: &dyn Backend,
    mut buffers: &mut [IoSlice<'_>],
    mut offset: u64,
) -> Result<(), TransferError> {
    while !buffers.is_empty() {
        match backend.write_at(buffers, offset) {
            Ok(0) => return Err(TransferError { offset, cause: io::ErrorKind::WriteZero.into() }),
            Ok(count) => {
                offset += count as u64;
                IoSlice::advance_slices(&mut buffers, count);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(TransferError { offset, cause }),
        }
    }
    Ok(())
}
