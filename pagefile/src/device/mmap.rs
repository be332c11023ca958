//! The backend that reads through a memory mapping.
//!
//! Writes use positional I/O. On a full disk, writing to a mapped hole would raise a signal instead
//! of returning an error.
#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;

use memmap2::{MmapOptions, MmapRaw};

use super::file::LockedFile;
use crate::backend::Backend;
use crate::os::{Process, RwLock};

/// A longer read first calls `madvise`. At this size the call adds little to a cached read, and it
/// saves an uncached read many page faults.
const LONG_READ: usize = 16 << 10;

pub(super) struct MappedFile {
    /// Held exclusively while the file's length changes.
    view: RwLock<View>,
    file: LockedFile,
}

#[derive(Default)]
struct View {
    map: Option<Mapping>,
    /// The number of bytes that are both mapped and inside the file.
    len: usize,
}

/// A mapping that a child of `fork` does not inherit, because it would keep the file locked.
struct Mapping {
    /// This is `None` only during `drop`.
    raw: Option<MmapRaw>,
    process: Process,
}

impl Mapping {
    fn new(file: &LockedFile, len: usize) -> io::Result<Self> {
        let raw = MmapOptions::new().len(len).map_raw_read_only(&**file.file())?;
        // Without this advice, each page fault reads megabytes around the page.
        #[cfg(unix)]
        let _ = raw.advise(memmap2::Advice::Random);
        #[cfg(target_os = "linux")]
        let _ = raw.advise(memmap2::Advice::DontFork);
        Ok(Self { raw: Some(raw), process: Process::current() })
    }
}

impl Drop for Mapping {
    fn drop(&mut self) {
        if !self.process.is_current() {
            // The child has no such mapping, and the addresses may now be part of its heap.
            std::mem::forget(self.raw.take());
        }
    }
}

impl MappedFile {
    pub(super) fn new(file: LockedFile) -> io::Result<Self> {
        let mut view = View::default();
        view.cover(&file, file.len()?)?;
        Ok(Self { view: RwLock::new(view), file })
    }

    /// Fills `buffer` from the mapping. Returns `None` if the mapping cannot supply those bytes.
    fn copy_out(&self, view: &View, buffer: &mut [u8], offset: u64) -> Option<()> {
        let map = view.raw()?;
        let start = usize::try_from(offset).ok()?;
        if start.checked_add(buffer.len())? > view.len {
            return None;
        }
        // On tmpfs, reading a hole through a mapping allocates space, and raises a signal if there
        // is none.
        if self.file.is_in_memory {
            #[cfg(target_os = "linux")]
            map.advise_range(memmap2::Advice::PopulateRead, start, buffer.len()).ok()?;
        }
        // SAFETY: rule 2. The range is mapped and inside the file, and stays so while `view` is
        // borrowed. Nobody writes the range meanwhile: `allow_mmap` requires that of other programs
        // and of the store's caller, and a page that the store itself repairs is read from memory.
        unsafe {
            map.as_ptr().add(start).copy_to_nonoverlapping(buffer.as_mut_ptr(), buffer.len())
        };
        Some(())
    }

    /// Runs `change`, which leaves the file `len` bytes long.
    fn resize(&self, len: u64, change: impl FnOnce() -> io::Result<()>) -> io::Result<()> {
        let mut view = self.view.write();
        if cfg!(windows) {
            // Windows does not resize a file that is mapped.
            *view = View::default();
        }
        view.len = view.len.min(usize::try_from(len).unwrap_or(usize::MAX));
        change()?;
        // The resize has succeeded. If remapping fails, the unmapped part is read with positional
        // I/O.
        let _ = view.cover(&self.file, len);
        Ok(())
    }
}

impl View {
    fn raw(&self) -> Option<&MmapRaw> {
        self.map.as_ref()?.raw.as_ref()
    }

    /// Asks the kernel to read a run of pages in one request. Page faults would read them one by
    /// one.
    fn prefetch(&self, offset: u64, len: usize) -> Option<()> {
        let (map, start) = (self.raw()?, usize::try_from(offset).ok()?);
        cfg_select! {
            unix => map.advise_range(memmap2::Advice::WillNeed, start, len).ok(),
            _ => Some((map, start, len)).map(drop),
        }
    }

    /// Makes the view cover a file of `len` bytes, and remaps the file if necessary.
    fn cover(&mut self, file: &LockedFile, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        if len > self.raw().map_or(0, MmapRaw::len) {
            // Mapping twice the length makes remapping rare. Only Unix can map past the end of a
            // file.
            let mapped_len = if cfg!(unix) { len.saturating_mul(2) } else { len };
            self.map = Some(Mapping::new(file, mapped_len)?);
        }
        self.len = len;
        Ok(())
    }
}

impl Backend for MappedFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let view = self.view.read();
        let len = buffers.iter().map(|buffer| buffer.len()).sum();
        if len > LONG_READ {
            view.prefetch(offset, len);
        }
        let mut count = 0;
        for buffer in buffers.iter_mut() {
            if self.copy_out(&view, buffer, offset + count as u64).is_none() {
                break;
            }
            count += buffer.len();
        }
        drop(view);
        if count == 0 { self.file.read_at(buffers, offset) } else { Ok(count) }
    }

    fn read_cached(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> u64 {
        self.file.read_cached(buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.file.write_at(buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn evict_cache(&self) {
        // Unmap first, because the kernel does not evict mapped pages.
        *self.view.write() = View::default();
        self.file.evict_cache();
    }

    fn len(&self) -> io::Result<u64> {
        self.file.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.resize(len, || self.file.set_len(len))
    }

    fn reserve(&self, bytes: Range<u64>) -> io::Result<()> {
        self.resize(bytes.end.max(self.len()?), || self.file.reserve(bytes))
    }

    fn has_holes(&self) -> io::Result<bool> {
        self.file.has_holes()
    }

    fn hole_end(&self, offset: u64) -> u64 {
        self.file.hole_end(offset)
    }

    fn mode(&self) -> Option<u32> {
        self.file.mode()
    }

    fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Option<io::Result<usize>> {
        self.file.read_uncached(bytes, offset)
    }
}
