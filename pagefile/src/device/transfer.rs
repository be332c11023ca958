//! Whole transfers from short and interrupted ones.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;

use super::Medium;
use crate::Error;

/// A transfer that stopped at `offset`.
#[derive(Debug)]
pub(crate) struct Failure {
    pub(crate) offset: u64,
    pub(crate) cause: io::Error,
}

impl From<Failure> for Error {
    fn from(failure: Failure) -> Self {
        failure.cause.into()
    }
}

/// Buffers that are neighbours in the file, and so one request. Hundreds stand on the stack.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) offset: u64,
    pub(super) len: u32,
    /// Which buffers of the batch.
    pub(super) buffers: Range<u16>,
    pub(super) is_done: bool,
}

impl Run {
    pub(super) fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }

    pub(super) fn buffers(&self) -> Range<usize> {
        self.buffers.start.into()..self.buffers.end.into()
    }
}

/// Fills `buffers`, with zeros past the end of the file. Returns how many bytes the file had.
#[inline]
pub(crate) fn read_all(
    medium: &dyn Medium,
    mut buffers: &mut [IoSliceMut<'_>],
    start: u64,
) -> Result<u64, Failure> {
    let mut offset = start;
    while !buffers.is_empty() {
        let count = match medium.read_at(buffers, offset) {
            Ok(count) => count,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
            Err(cause) => return Err(Failure { offset, cause }),
        };
        offset += count as u64;
        IoSliceMut::advance_slices(&mut buffers, count);
        // Only the end of the file gives a count that direct I/O could not resume from.
        if !buffers.is_empty() && (count == 0 || count % medium.alignment() != 0) {
            buffers.iter_mut().for_each(|buffer| buffer.fill(0));
            break;
        }
    }
    Ok(offset - start)
}

pub(crate) fn write_all(
    medium: &dyn Medium,
    mut buffers: &mut [IoSlice<'_>],
    mut offset: u64,
) -> Result<(), Failure> {
    while !buffers.is_empty() {
        match medium.write_at(buffers, offset) {
            Ok(0) => return Err(Failure { offset, cause: io::ErrorKind::WriteZero.into() }),
            Ok(count) => {
                offset += count as u64;
                IoSlice::advance_slices(&mut buffers, count);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => return Err(Failure { offset, cause }),
        }
    }
    Ok(())
}
