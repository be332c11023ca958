//! The portable medium: positional reads and writes on a locked file.

use std::fs::{File, TryLockError};
use std::io::{self, IoSlice, IoSliceMut};

use super::Medium;
use crate::{Error, Result};

/// A file whose lock we hold.
pub(super) struct LockedFile(File);

impl LockedFile {
    pub(super) fn lock(file: File, shared: bool) -> Result<Self> {
        match if shared { file.try_lock_shared() } else { file.try_lock() } {
            Ok(()) => Ok(Self(file)),
            Err(TryLockError::WouldBlock) => Err(Error::locked()),
            Err(TryLockError::Error(cause)) => {
                Err(Error::from(cause).context("cannot lock the file"))
            }
        }
    }

    pub(super) fn file(&self) -> &File {
        &self.0
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec keeps the lock alive.
        let _ = self.0.unlock();
    }
}

impl Medium for LockedFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        read_at(&self.0, buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        write_at(&self.0, buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.0.sync_data()
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.0.metadata()?.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.0.set_len(len)
    }

    #[cfg(target_os = "linux")]
    fn descriptor(&self) -> Option<std::os::fd::RawFd> {
        Some(std::os::fd::AsRawFd::as_raw_fd(&self.0))
    }
}

/// Where there is no vectored call, filling the first buffer is a legal short transfer.
pub(super) fn read_at(
    file: &File,
    buffers: &mut [IoSliceMut<'_>],
    offset: u64,
) -> io::Result<usize> {
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
    if buffers.len() > 1 {
        return Ok(rustix::io::preadv(file, buffers, offset)?);
    }
    #[cfg(unix)]
    return Ok(rustix::io::pread(file, &mut *buffers[0], offset)?);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, &mut buffers[0], offset);
}

pub(super) fn write_at(file: &File, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
    if buffers.len() > 1 {
        return Ok(rustix::io::pwritev(file, buffers, offset)?);
    }
    #[cfg(unix)]
    return Ok(rustix::io::pwrite(file, &buffers[0], offset)?);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, &buffers[0], offset);
}
