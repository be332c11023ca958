//! Whole transfers from short and interrupted ones.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;

use crate::Error;

/// An open, locked file. Transfers may be short or interrupted, as system calls are.
pub(crate) trait Backend: Send + Sync {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize>;
    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize>;
    fn sync(&self) -> io::Result<()>;
    fn len(&self) -> io::Result<u64>;
    fn set_len(&self, len: u64) -> io::Result<()>;

    /// Gives `bytes` their room on the disk, and lengthens the file to hold them. A failure leaves
    /// the length as it was.
    fn reserve(&self, bytes: Range<u64>) -> io::Result<()>;

    /// Whether any part of the file may still need room when it is written.
    fn has_holes(&self) -> io::Result<bool>;

    /// The file's Unix permissions.
    fn mode(&self) -> Option<u32> {
        None
    }

    /// Fills `bytes` from the disk itself, as far as the file reaches. No other call may be running.
    /// `None` if that is no different from an ordinary read, or can't be had.
    fn read_uncached(&self, _bytes: &mut [u8], _offset: u64) -> Option<io::Result<usize>> {
        None
    }

    /// Asks the system to forget the file's cached bytes, so that it reads the disk again.
    fn evict_cache(&self) {}

    /// What offsets and lengths must be multiples of: a power of two.
    fn alignment(&self) -> usize {
        1
    }

    /// The file through which a ring may read and write instead.
    ///
    /// It must be the one that holds the lock. A ring's requests outlive a killed process, and they
    /// keep this file, and so the next writer, waiting until they have landed.
    fn file_for_io_uring(&self) -> Option<&File> {
        None
    }
}

/// A transfer that stopped at `offset`.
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
