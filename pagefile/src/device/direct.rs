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
    direct: LockedFile,
    /// Writes the ragged end of a file, which direct I/O cannot.
    buffered: File,
    alignment: usize,
}

impl DirectFile {
    /// Opens the file at `path`, which is `buffered`, a second time, and locks it.
    pub(super) fn open(buffered: File, path: &Path, read_only: bool) -> Result<Self> {
        let opened = system::reopen(&buffered, path, !read_only);
        Self::from_opened(buffered, opened, read_only)
    }

    fn from_opened(
        buffered: File,
        opened: io::Result<(File, usize)>,
        read_only: bool,
    ) -> Result<Self> {
        let (direct, alignment) = opened.map_err(refused)?;
        if !alignment.is_power_of_two() || alignment > MAX_ALIGNMENT {
            return Err(refused(io::ErrorKind::Unsupported.into()));
        }
        let file = Self { direct: LockedFile::lock(direct, read_only)?, buffered, alignment };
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
            return self.direct.read_at(&mut buffers[..aligned], offset);
        }
        let mut bounce = AlignedBytes::zeroed(buffers[0].len());
        let count = self.direct.read_at(&mut [IoSliceMut::new(&mut bounce)], offset)?;
        buffers[0][..count].copy_from_slice(&bounce[..count]);
        Ok(count)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        if !self.is_multiple(offset as usize | buffers[0].len()) {
            return file::write_at(&self.buffered, &buffers[..1], offset);
        }
        let aligned = self.count_aligned(buffers);
        if aligned > 0 {
            return self.direct.write_at(&buffers[..aligned], offset);
        }
        let bounce = AlignedBytes::copy_of(&buffers[0]);
        self.direct.write_at(&[IoSlice::new(&bounce)], offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.direct.sync()
    }

    fn empty_cache(&self) {
        self.direct.empty_cache();
    }

    fn len(&self) -> io::Result<u64> {
        self.direct.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.direct.set_len(len)
    }

    fn alignment(&self) -> usize {
        self.alignment
    }

    fn file_for_rings(&self) -> Option<&File> {
        Some(self.direct.file())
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

    fn with_alignment(alignment: usize) -> Result<DirectFile> {
        let file = tempfile::tempfile().unwrap();
        let second = file.try_clone().unwrap();
        DirectFile::from_opened(file, Ok((second, alignment)), false)
    }

    #[test]
    fn a_refusal_says_what_to_do() {
        let refusal = Err(io::ErrorKind::InvalidInput.into());
        let at_open = DirectFile::from_opened(tempfile::tempfile().unwrap(), refusal, false);
        for error in [at_open, with_alignment(0), with_alignment(8192)].map(Result::err) {
            let error = error.expect("refused");
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("refuses direct I/O; turn it off"), "{error}");
        }
    }

    #[test]
    fn the_file_that_rings_use_holds_the_lock() {
        let named = tempfile::NamedTempFile::new().unwrap();
        let open = || named.reopen().unwrap();
        let file = DirectFile::from_opened(open(), Ok((open(), 512)), false).unwrap();
        assert!(open().try_lock().is_err());
        file.file_for_rings().unwrap().unlock().unwrap();
        assert!(open().try_lock().is_ok());
    }

    #[test]
    fn pages_below_the_alignment_are_refused() {
        let disk = Disk::new(with_alignment(4096).unwrap(), Path::new("file"), &Access::default());
        let error = disk.check_alignment(512).unwrap_err();
        assert!(error.to_string().contains("at least 4096 bytes, not 512"), "{error}");
        disk.check_alignment(4096).unwrap();
    }
}
