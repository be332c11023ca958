//! The medium that bypasses the operating system's cache.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Deref;
use std::path::Path;

use super::Medium;
use super::file::{self, LockedFile};
use crate::buffer::{AlignedBytes, MAX_ALIGNMENT};
use crate::{Error, ErrorKind, Result};

pub(super) struct DirectFile {
    direct: File,
    /// Holds the lock, syncs, and writes the ragged end of a file, which direct I/O cannot.
    buffered: LockedFile,
    alignment: usize,
}

impl DirectFile {
    /// Opens the file at `path`, which is `buffered`, a second time.
    pub(super) fn open(buffered: LockedFile, path: &Path, writable: bool) -> Result<Self> {
        let opened = system::reopen(buffered.file(), path, writable);
        Self::from_opened(buffered, opened)
    }

    fn from_opened(buffered: LockedFile, opened: io::Result<(File, usize)>) -> Result<Self> {
        let (direct, alignment) = opened.map_err(refused)?;
        if !alignment.is_power_of_two() || alignment > MAX_ALIGNMENT {
            return Err(refused(io::ErrorKind::Unsupported.into()));
        }
        let file = Self { direct, buffered, alignment };
        // Some file systems accept the flag and fail the first transfer.
        let mut probe = AlignedBytes::zeroed(alignment);
        file.read_at(&mut [IoSliceMut::new(&mut probe)], 0).map_err(refused)?;
        Ok(file)
    }

    fn is_multiple(&self, value: usize) -> bool {
        value & (self.alignment - 1) == 0
    }

    /// How many of the first `buffers` the kernel would accept.
    fn count_aligned(&self, buffers: &[impl Deref<Target = [u8]>]) -> usize {
        buffers.iter().take_while(|b| self.is_multiple(b.as_ptr().addr() | b.len())).count()
    }
}

fn refused(cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported => Error::from(cause)
            .with_kind(ErrorKind::Unsupported)
            .context("this file system refuses direct I/O; turn it off or move the file"),
        _ => cause.into(),
    }
}

impl Medium for DirectFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        debug_assert!(self.is_multiple(offset as usize | buffers[0].len()));
        let aligned = self.count_aligned(buffers);
        if aligned > 0 {
            return file::read_at(&self.direct, &mut buffers[..aligned], offset);
        }
        let mut bounce = AlignedBytes::zeroed(buffers[0].len());
        let count = file::read_at(&self.direct, &mut [IoSliceMut::new(&mut bounce)], offset)?;
        buffers[0][..count].copy_from_slice(&bounce[..count]);
        Ok(count)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        if !self.is_multiple(offset as usize | buffers[0].len()) {
            return self.buffered.write_at(&buffers[..1], offset);
        }
        let aligned = self.count_aligned(buffers);
        if aligned > 0 {
            return file::write_at(&self.direct, &buffers[..aligned], offset);
        }
        let bounce = AlignedBytes::copy_of(&buffers[0]);
        file::write_at(&self.direct, &[IoSlice::new(&bounce)], offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.buffered.sync()
    }

    fn len(&self) -> io::Result<u64> {
        self.buffered.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.buffered.set_len(len)
    }

    fn alignment(&self) -> usize {
        self.alignment
    }

    #[cfg(target_os = "linux")]
    fn descriptor(&self) -> Option<std::os::fd::RawFd> {
        Some(std::os::fd::AsRawFd::as_raw_fd(&self.direct))
    }
}

/// `reopen` gives an uncached descriptor of the file and the alignment that it needs.
#[cfg(target_os = "linux")]
mod system {
    use std::os::unix::fs::{MetadataExt, OpenOptionsExt};

    use rustix::fs::{AtFlags, OFlags, StatxFlags, statx};

    use super::{File, MAX_ALIGNMENT, Path, io};

    pub(super) fn reopen(file: &File, path: &Path, writable: bool) -> io::Result<(File, usize)> {
        let flags = OFlags::DIRECT.bits().cast_signed();
        let direct = File::options().read(true).write(writable).custom_flags(flags).open(path)?;
        let identity = |file: &File| file.metadata().map(|about| (about.dev(), about.ino()));
        if identity(file)? != identity(&direct)? {
            return Err(io::Error::other("the file was replaced while it was being opened"));
        }
        let alignment = match statx(&direct, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
            Ok(about) if about.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
                about.stx_dio_mem_align.max(about.stx_dio_offset_align) as usize
            }
            _ => MAX_ALIGNMENT,
        };
        Ok((direct, alignment))
    }
}

#[cfg(target_os = "macos")]
mod system {
    use super::{File, Path, io};

    pub(super) fn reopen(file: &File, _: &Path, _: bool) -> io::Result<(File, usize)> {
        rustix::fs::fcntl_nocache(file, true)?;
        Ok((file.try_clone()?, 1))
    }
}

#[cfg(not(any(target_os = "linux", target_os = "macos")))]
mod system {
    use super::{File, Path, io};

    pub(super) fn reopen(_: &File, _: &Path, _: bool) -> io::Result<(File, usize)> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::device::Disk;
    use crate::options::Access;

    fn locked() -> LockedFile {
        LockedFile::lock(tempfile::tempfile().unwrap(), false).unwrap()
    }

    fn with_alignment(alignment: usize) -> Result<DirectFile> {
        let file = locked();
        let second = file.file().try_clone().unwrap();
        DirectFile::from_opened(file, Ok((second, alignment)))
    }

    #[test]
    fn a_refusal_says_what_to_do() {
        let at_open = DirectFile::from_opened(locked(), Err(io::ErrorKind::InvalidInput.into()));
        for error in [at_open, with_alignment(0), with_alignment(8192)].map(Result::err) {
            let error = error.expect("refused");
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("refuses direct I/O; turn it off"), "{error}");
        }
    }

    #[test]
    fn pages_below_the_alignment_are_refused() {
        let disk = Disk::new(with_alignment(4096).unwrap(), Path::new("file"), &Access::default());
        let error = disk.check_alignment(512).unwrap_err();
        assert!(error.to_string().contains("at least 4096 bytes, not 512"), "{error}");
        disk.check_alignment(4096).unwrap();
    }
}
