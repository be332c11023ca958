//! The medium that reads through a mapping.
//!
//! Writes are positional: a store into a hole of a full disk would raise a signal, not an error.
#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;

use memmap2::{MmapOptions, MmapRaw};

use super::file::LockedFile;
use crate::backend::Backend;
use crate::os::{Process, RwLock};

/// Beyond this a system call costs a cached read little, and spares a cold one many page faults.
const LONG_READ: usize = 16 << 10;

pub(super) struct MappedFile {
    /// Held exclusively while the file's length changes.
    view: RwLock<View>,
    file: LockedFile,
    /// On tmpfs even reading a hole takes space, and signals when there is none.
    reads_take_space: bool,
}

#[derive(Default)]
struct View {
    map: Option<Mapping>,
    /// So many bytes are both mapped and in the file.
    len: usize,
}

/// A child of `fork` does not get it, since it would keep the file locked.
struct Mapping {
    /// `None` only while it is dropped.
    raw: Option<MmapRaw>,
    process: Process,
}

impl Mapping {
    fn new(file: &LockedFile, len: usize) -> io::Result<Self> {
        let raw = MmapOptions::new().len(len).map_raw_read_only(&**file.file())?;
        // Or else each cold page brings in megabytes around it.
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
            // The addresses may be the child's heap by now.
            std::mem::forget(self.raw.take());
        }
    }
}

impl MappedFile {
    pub(super) fn new(file: LockedFile) -> io::Result<Self> {
        let mut view = View::default();
        view.cover(&file, file.len()?)?;
        Ok(Self { view: RwLock::new(view), reads_take_space: is_in_memory(&file), file })
    }

    /// Fills `buffer` if the mapping can.
    fn copy_out(&self, view: &View, buffer: &mut [u8], offset: u64) -> Option<()> {
        let map = view.raw()?;
        let start = usize::try_from(offset).ok()?;
        if start.checked_add(buffer.len())? > view.len {
            return None;
        }
        if self.reads_take_space {
            #[cfg(target_os = "linux")]
            map.advise_range(memmap2::Advice::PopulateRead, start, buffer.len()).ok()?;
        }
        // SAFETY: rule 2. The range is mapped and inside the file, and stays so while `view` is
        // borrowed. Nobody writes it meanwhile: `allow_mmap` demands that of other programs and of
        // the store's caller, and a page that the store itself mends is read from memory.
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
        // The file has its length now. What cannot be mapped is read positionally.
        let _ = view.cover(&self.file, len);
        Ok(())
    }
}

impl View {
    fn raw(&self) -> Option<&MmapRaw> {
        self.map.as_ref()?.raw.as_ref()
    }

    /// Starts reading a run of pages at once, where touching them would read one by one.
    fn prefetch(&self, offset: u64, len: usize) -> Option<()> {
        let (map, start) = (self.raw()?, usize::try_from(offset).ok()?);
        cfg_select! {
            unix => map.advise_range(memmap2::Advice::WillNeed, start, len).ok(),
            _ => Some((map, start, len)).map(drop),
        }
    }

    /// Follows the file to a length of `len`.
    fn cover(&mut self, file: &LockedFile, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        if len > self.raw().map_or(0, MmapRaw::len) {
            // Room to double makes remapping rare. Only Unix maps past the end of a file.
            let mapped_len = if cfg!(unix) { len.saturating_mul(2) } else { len };
            self.map = Some(Mapping::new(file, mapped_len)?);
        }
        self.len = len;
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn is_in_memory(file: &LockedFile) -> bool {
    const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
    rustix::fs::fstatfs(&**file.file()).is_ok_and(|about| about.f_type == TMPFS_MAGIC)
}

#[cfg(not(target_os = "linux"))]
fn is_in_memory(_: &LockedFile) -> bool {
    false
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

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        self.file.write_at(buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn evict_cache(&self) {
        // Pages that are mapped would stay.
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

    fn mode(&self) -> Option<u32> {
        self.file.mode()
    }

    fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Option<io::Result<usize>> {
        self.file.read_uncached(bytes, offset)
    }
}
