//! The backend for direct I/O, which bypasses the OS page cache.

use std::fs::File;
use std::io::{self, IoSlice, IoSliceMut};
use std::ops::{Deref, Range};

use super::file::LockedFile;
use crate::backend::Backend;
use crate::buffer::{AlignedBytes, MAX_ALIGNMENT};
use crate::os::Mutex;
use crate::{Error, ErrorKind, Result};

pub(super) struct DirectFile {
    direct: LockedFile,
    alignment: usize,
    /// Held while direct I/O is temporarily turned off for the file.
    switching: Mutex<()>,
}

impl DirectFile {
    pub(super) fn new(file: LockedFile) -> Result<Self> {
        let alignment =
            system::set_direct(file.file(), true).map(|()| system::alignment(file.file()));
        Self::with_alignment(file, alignment)
    }

    fn with_alignment(direct: LockedFile, alignment: io::Result<usize>) -> Result<Self> {
        let alignment = alignment.map_err(unsupported)?;
        if !alignment.is_power_of_two() || alignment > MAX_ALIGNMENT {
            return Err(unsupported(io::ErrorKind::Unsupported.into()));
        }
        let file = Self { direct, alignment, switching: Mutex::default() };
        // Some file systems accept the flag and then fail the first transfer, so try a read. An I/O
        // error from a bad sector does not mean that direct I/O is unsupported.
        let mut probe = AlignedBytes::zeroed(alignment);
        match file.read_at(&mut [IoSliceMut::new(&mut probe)], 0) {
            Err(cause) if is_unsupported(&cause) => Err(unsupported(cause)),
            _ => Ok(file),
        }
    }

    /// Writes bytes that are not aligned for direct I/O, such as a partial last page. Transfers
    /// that begin meanwhile also go through the OS page cache, which the kernel keeps coherent.
    fn write_through_cache(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        let _switching = self.switching.lock();
        system::set_direct(self.direct.file(), false)?;
        let written = self.direct.write_at(buffers, offset);
        system::set_direct(self.direct.file(), true).and(written)
    }

    fn is_multiple(&self, value: usize) -> bool {
        value & (self.alignment - 1) == 0
    }

    /// Returns how many buffers at the start of `buffers` are aligned for direct I/O.
    fn count_aligned(&self, buffers: &[impl Deref<Target = [u8]>]) -> usize {
        buffers.iter().take_while(|b| self.is_multiple(b.as_ptr().addr() | b.len())).count()
    }
}

fn is_unsupported(cause: &io::Error) -> bool {
    matches!(cause.kind(), io::ErrorKind::InvalidInput | io::ErrorKind::Unsupported)
}

fn unsupported(cause: io::Error) -> Error {
    if !is_unsupported(&cause) {
        return cause.into();
    }
    Error::from(cause)
        .with_kind(ErrorKind::Unsupported)
        .context("this file system refuses direct I/O; turn it off or move the file")
}

/// Implements [`Backend::read_uncached`] for a `file` that normally uses the OS page cache.
#[cfg(target_os = "linux")]
pub(super) fn read_uncached(
    file: &File,
    bytes: &mut [u8],
    offset: u64,
) -> Option<io::Result<usize>> {
    use std::os::unix::fs::FileExt;

    let skipped = offset as usize % MAX_ALIGNMENT;
    let mut bounce = AlignedBytes::zeroed((skipped + bytes.len()).next_multiple_of(MAX_ALIGNMENT));
    system::set_direct(file, true).ok()?;
    let mut count = 0;
    let read = loop {
        match file.read_at(&mut bounce[count..], offset - skipped as u64 + count as u64) {
            // An unaligned count, from which direct I/O could not resume, occurs only at the end of
            // the file.
            Ok(more) if more == 0 || more % MAX_ALIGNMENT != 0 => break Ok(count + more),
            Ok(more) if count + more == bounce.len() => break Ok(count + more),
            Ok(more) => count += more,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
            Err(cause) => break Err(cause),
        }
    };
    bytes.copy_from_slice(&bounce[skipped..][..bytes.len()]);
    match system::set_direct(file, false).and(read) {
        Err(cause) if is_unsupported(&cause) => None,
        read => Some(read.map(|count| count.saturating_sub(skipped).min(bytes.len()))),
    }
}

impl Backend for DirectFile {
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
            return self.write_through_cache(&buffers[..1], offset);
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

    fn evict_cache(&self) {
        self.direct.evict_cache();
    }

    fn len(&self) -> io::Result<u64> {
        self.direct.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.direct.set_len(len)
    }

    fn reserve(&self, bytes: Range<u64>) -> io::Result<()> {
        self.direct.reserve(bytes)
    }

    fn has_holes(&self) -> io::Result<bool> {
        self.direct.has_holes()
    }

    fn hole_end(&self, offset: u64) -> u64 {
        self.direct.hole_end(offset)
    }

    fn mode(&self) -> Option<u32> {
        self.direct.mode()
    }

    fn alignment(&self) -> usize {
        self.alignment
    }

    fn file_for_io_uring(&self) -> Option<&File> {
        Some(self.direct.file())
    }
}

/// `set_direct` turns direct I/O on or off for an open file. `alignment` returns the alignment that
/// direct transfers need.
#[cfg(target_os = "linux")]
mod system {
    use rustix::fs::{AtFlags, OFlags, StatxFlags, fcntl_getfl, fcntl_setfl, statx};

    use super::{File, MAX_ALIGNMENT, io};

    pub(super) fn set_direct(file: &File, on: bool) -> io::Result<()> {
        let mut flags = fcntl_getfl(file)?;
        flags.set(OFlags::DIRECT, on);
        Ok(fcntl_setfl(file, flags)?)
    }

    pub(super) fn alignment(file: &File) -> usize {
        match statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN) {
            Ok(about) if about.stx_mask & StatxFlags::DIOALIGN.bits() != 0 => {
                about.stx_dio_mem_align.max(about.stx_dio_offset_align) as usize
            }
            _ => MAX_ALIGNMENT,
        }
    }
}

#[cfg(not(target_os = "linux"))]
mod system {
    use super::{File, io};

    pub(super) fn set_direct(_file: &File, _on: bool) -> io::Result<()> {
        cfg_select! {
            target_os = "macos" => Ok(rustix::fs::fcntl_nocache(_file, _on)?),
            _ => Err(io::ErrorKind::Unsupported.into()),
        }
    }

    pub(super) fn alignment(_: &File) -> usize {
        1
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::device::{AccessOptions, DiskFile};
    use crate::os::Descriptor;

    fn locked(path: &Path) -> LockedFile {
        LockedFile::lock(Descriptor::open(File::options().read(true), path).unwrap(), false)
            .unwrap()
    }

    fn with_alignment(alignment: io::Result<usize>) -> Result<DirectFile> {
        DirectFile::with_alignment(
            locked(tempfile::NamedTempFile::new().unwrap().path()),
            alignment,
        )
    }

    #[test]
    fn unsupported_direct_io_says_what_to_do() {
        for alignment in [Err(io::ErrorKind::InvalidInput.into()), Ok(0), Ok(8192)] {
            let error = with_alignment(alignment).err().expect("refused");
            assert_eq!(error.kind(), ErrorKind::Unsupported);
            assert!(error.to_string().contains("refuses direct I/O; turn it off"), "{error}");
        }
    }

    #[test]
    fn an_uncached_read_may_start_and_end_anywhere() {
        let named = tempfile::NamedTempFile::new().unwrap();
        let contents = Vec::from_iter((0..9000).map(|at| (at % 251) as u8));
        std::fs::write(&named, &contents).unwrap();
        let disk = DiskFile::new(locked(named.path()), named.path(), &AccessOptions::default());
        for (offset, len, count) in
            [(0, 8192, 8192), (4608, 512, 512), (8192, 1024, 808), (9216, 512, 0)]
        {
            let mut bytes = vec![0xee; len];
            assert_eq!(disk.read_uncached(&mut bytes, offset as u64).unwrap(), count as u64);
            assert_eq!(bytes[..count], contents[offset.min(9000)..][..count]);
            assert!(bytes[count..].iter().all(|&byte| byte == 0));
        }
        assert_eq!(disk.read_at(&mut [0; 3], 1).unwrap(), 3, "it is back to the cache");
    }

    #[test]
    fn pages_below_the_alignment_are_refused() {
        let disk = DiskFile::new(
            with_alignment(Ok(4096)).unwrap(),
            Path::new("file"),
            &AccessOptions::default(),
        );
        let error = disk.check_alignment(512).unwrap_err();
        assert!(error.to_string().contains("at least 4096 bytes, not 512"), "{error}");
        disk.check_alignment(4096).unwrap();
    }
}
