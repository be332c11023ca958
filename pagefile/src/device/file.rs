//! The portable backend, which does positional reads and writes on a locked file.

use std::fs::{File, TryLockError};
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::sync::Arc;
use std::time::{Duration, Instant};

cfg_select! {
    all(target_os = "linux", target_pointer_width = "64") => {
        use super::coalesce as vectored;
    }
    any(target_os = "linux", target_os = "macos", target_os = "freebsd") => {
        use rustix::io as vectored;
    }
    _ => {}
}

use crate::backend::Backend;
use crate::os::Descriptor;
use crate::{Error, Result};

/// How long opening waits for the file lock. A killed process keeps its lock until its I/O has
/// completed.
const LOCK_TIMEOUT: Duration = Duration::from_millis(250);
const LOCK_RETRY_INTERVAL: Duration = Duration::from_millis(5);

/// A file whose lock we hold, or whose other owner does the locking.
pub(super) struct LockedFile {
    file: Arc<Descriptor>,
    owns_lock: bool,
    /// Whether the file is on tmpfs.
    pub(super) is_in_memory: bool,
}

impl LockedFile {
    pub(super) fn lock(file: Descriptor, shared: bool) -> Result<Self> {
        let start = Instant::now();
        loop {
            let is_last_try = start.elapsed() >= LOCK_TIMEOUT;
            match if shared { file.try_lock_shared() } else { file.try_lock() } {
                Ok(()) => return Ok(Self::new(Arc::new(file), true)),
                Err(TryLockError::WouldBlock) if is_last_try => return Err(Error::locked()),
                Err(TryLockError::WouldBlock) => std::thread::sleep(LOCK_RETRY_INTERVAL),
                Err(TryLockError::Error(cause)) => {
                    return Err(Error::from(cause).context("cannot lock the file"));
                }
            }
        }
    }

    pub(super) fn new(file: Arc<Descriptor>, owns_lock: bool) -> Self {
        Self { is_in_memory: is_in_memory(&file), file, owns_lock }
    }

    pub(super) fn file(&self) -> &Descriptor {
        &self.file
    }
}

impl Drop for LockedFile {
    fn drop(&mut self) {
        // Closing is not enough, because a child between `vfork` and `exec` would keep the lock
        // alive.
        if self.owns_lock && self.file.process().is_current() {
            let _ = self.file.unlock();
        }
    }
}

impl Backend for LockedFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        read_at(&self.file, buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        write_at(&self.file, buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync_data()
    }

    #[cfg(target_os = "linux")]
    fn read_cached(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> u64 {
        use rustix::io::{ReadWriteFlags, preadv2};
        match self.is_in_memory {
            // tmpfs refuses the flag.
            true => self.read_at(buffers, offset).unwrap_or(0) as u64,
            false => {
                preadv2(&**self.file, buffers, offset, ReadWriteFlags::NOWAIT).unwrap_or(0) as u64
            }
        }
    }

    #[cfg(target_os = "linux")]
    fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Option<io::Result<usize>> {
        super::direct::read_uncached(&self.file, bytes, offset)
    }

    #[cfg(target_os = "linux")]
    fn evict_cache(&self) {
        // Sync first: the kernel evicts neither a dirty page nor the other pages of its folio.
        let _ = self.sync();
        let _ = rustix::fs::fadvise(&**self.file, 0, None, rustix::fs::Advice::DontNeed);
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.file.metadata()?.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn reserve(&self, bytes: Range<u64>) -> io::Result<()> {
        let len = self.len()?;
        match allocate_blocks(&self.file, &bytes) {
            Ok(()) => Ok(()),
            Err(cause) if cause.kind() == io::ErrorKind::Unsupported => {
                if bytes.end > len {
                    self.set_len(bytes.end)
                } else {
                    Ok(())
                }
            }
            Err(cause) => {
                // The failed call may have used up all the free space, so release what it took.
                if bytes.end > len {
                    let _ = self.set_len(len);
                }
                Err(cause)
            }
        }
    }

    fn has_holes(&self) -> io::Result<bool> {
        cfg_select! {
            target_os = "linux" => {
                let about = self.file.metadata()?;
                Ok(std::os::unix::fs::MetadataExt::blocks(&about) < about.len().div_ceil(512))
            }
            _ => Ok(false),
        }
    }

    /// This moves the descriptor's position, which no transfer uses.
    #[cfg(target_os = "linux")]
    fn hole_end(&self, offset: u64) -> u64 {
        match rustix::fs::seek(&**self.file, rustix::fs::SeekFrom::Data(offset)) {
            Ok(data) => data.max(offset),
            // There is no more data, so the hole ends with the file.
            Err(rustix::io::Errno::NXIO) => self.len().unwrap_or(0).max(offset),
            Err(_) => offset,
        }
    }

    #[cfg(unix)]
    fn mode(&self) -> Option<u32> {
        Some(std::os::unix::fs::MetadataExt::mode(&self.file.metadata().ok()?))
    }

    fn file_for_io_uring(&self) -> Option<&File> {
        Some(&self.file)
    }
}

fn is_in_memory(_file: &File) -> bool {
    cfg_select! {
        target_os = "linux" => {
            const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
            rustix::fs::fstatfs(_file).is_ok_and(|about| about.f_type == TMPFS_MAGIC)
        }
        _ => false,
    }
}

#[cfg(target_os = "linux")]
fn allocate_blocks(file: &File, bytes: &Range<u64>) -> io::Result<()> {
    use rustix::fs::{FallocateFlags, fallocate};
    let call = || fallocate(file, FallocateFlags::empty(), bytes.start, bytes.end - bytes.start);
    Ok(rustix::io::retry_on_intr(call)?)
}

#[cfg(not(target_os = "linux"))]
fn allocate_blocks(_: &File, _: &Range<u64>) -> io::Result<()> {
    Err(io::ErrorKind::Unsupported.into())
}

/// On a platform without `preadv` this fills only the first buffer, which is a valid short read.
fn read_at(file: &File, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
    if buffers.len() > 1 {
        return Ok(vectored::preadv(file, buffers, offset)?);
    }
    #[cfg(unix)]
    return Ok(rustix::io::pread(file, &mut *buffers[0], offset)?);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_read(file, &mut buffers[0], offset);
}

fn write_at(file: &File, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
    #[cfg(any(target_os = "linux", target_os = "macos", target_os = "freebsd"))]
    if buffers.len() > 1 {
        return Ok(vectored::pwritev(file, buffers, offset)?);
    }
    #[cfg(unix)]
    return Ok(rustix::io::pwrite(file, &buffers[0], offset)?);
    #[cfg(windows)]
    return std::os::windows::fs::FileExt::seek_write(file, &buffers[0], offset);
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_lock_that_is_about_to_end_is_waited_for() {
        let named = tempfile::NamedTempFile::new().unwrap();
        let open = || Descriptor::open(File::options().read(true), named.path()).unwrap();
        let lock = || LockedFile::lock(open(), false);
        let (first, start) = (lock().unwrap(), Instant::now());
        std::thread::scope(|scope| {
            let second = scope.spawn(lock);
            std::thread::sleep(4 * LOCK_RETRY_INTERVAL);
            drop(first);
            let was_in_time = start.elapsed() < LOCK_TIMEOUT;
            assert!(second.join().unwrap().is_ok() || !was_in_time);
        });
    }
}
