//! Vectored reads and writes that coalesce buffers which are adjacent in memory.
//!
//! For direct I/O the kernel pins each buffer separately, but it pins a buffer that spans a huge
//! page in a single step. A Rust slice must not span two borrows, so the coalesced buffers exist
//! only as `iovec`s.
#![allow(unsafe_code)]

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::os::fd::AsRawFd;

use arrayvec::ArrayVec;
use libc::iovec;
use rustix::io::{Errno, Result};

type Vectors = ArrayVec<iovec, { super::READ_MAX }>;

#[inline(never)] // Keeps the vectors off the stack of single reads.
pub(super) fn preadv(file: &File, buffers: &mut [IoSliceMut<'_>], at: u64) -> Result<usize> {
    let mut vectors = Vectors::new();
    coalesce(buffers.iter_mut().map(|buffer| (buffer.as_mut_ptr(), buffer.len())), &mut vectors);
    let (count, at) = (vectors.len() as i32, at.cast_signed());
    // SAFETY: rule 2. The vectors cover only bytes of `buffers`, which are borrowed exclusively
    // until the call returns.
    outcome(unsafe { libc::preadv(file.as_raw_fd(), vectors.as_ptr(), count, at) })
}

#[inline(never)]
pub(super) fn pwritev(file: &File, buffers: &[IoSlice<'_>], at: u64) -> Result<usize> {
    let mut vectors = Vectors::new();
    coalesce(buffers.iter().map(|buffer| (buffer.as_ptr().cast_mut(), buffer.len())), &mut vectors);
    let (count, at) = (vectors.len() as i32, at.cast_signed());
    // SAFETY: rule 2. The vectors cover only bytes of `buffers`, which are borrowed until the call
    // returns, and the kernel only reads them.
    outcome(unsafe { libc::pwritev(file.as_raw_fd(), vectors.as_ptr(), count, at) })
}

/// If `vectors` fills up, the remaining buffers are left out. The result is a valid short transfer.
fn coalesce(buffers: impl Iterator<Item = (*mut u8, usize)>, vectors: &mut Vectors) {
    for (start, len) in buffers {
        // The kernel accesses a coalesced buffer by its address alone, so expose the provenance.
        let address = start.expose_provenance();
        if let Some(last) = vectors.last_mut()
            && last.iov_base.addr() + last.iov_len == address
        {
            last.iov_len += len;
        } else if vectors.try_push(iovec { iov_base: start.cast(), iov_len: len }).is_err() {
            return;
        }
    }
}

fn outcome(result: isize) -> Result<usize> {
    let last_error = |_| Errno::from_io_error(&io::Error::last_os_error()).unwrap_or(Errno::IO);
    usize::try_from(result).map_err(last_error)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_adjacent_buffers_are_coalesced() {
        let mut memory = [0u8; 16];
        let start = memory.as_mut_ptr();
        let parts = [(0, 2), (2, 3), (6, 2), (12, 4), (8, 4)];
        let mut vectors = Vectors::new();
        coalesce(parts.into_iter().map(|(at, len)| (start.wrapping_add(at), len)), &mut vectors);
        let coalesced = vectors.iter().map(|v| (v.iov_base.addr() - start.addr(), v.iov_len));
        assert_eq!(Vec::from_iter(coalesced), [(0, 5), (6, 2), (12, 4), (8, 4)]);
    }

    #[test]
    fn bytes_travel_in_the_order_of_the_buffers() {
        let (file, text) = (tempfile::tempfile().unwrap(), b"abcdefgh");
        let parts = [&text[4..6], &text[6..], &text[..3]].map(IoSlice::new);
        assert_eq!(pwritev(&file, &parts, 1).unwrap(), 7);

        let mut memory = *b"........";
        let [a, _, c, d] = memory.as_chunks_mut::<2>().0 else { unreachable!() };
        let mut parts = [c, d, a].map(|part| IoSliceMut::new(part));
        assert_eq!(preadv(&file, &mut parts, 1).unwrap(), 6);
        assert_eq!(&memory, b"ab..efgh");
        let refused = pwritev(&file, &[IoSlice::new(text)], u64::MAX).unwrap_err();
        assert_eq!(refused, Errno::INVAL);
    }
}
