//! The medium that reads through a mapping.
//!
//! Writes are positional: a store into a hole of a full disk would raise a signal, not an error.
#![allow(unsafe_code)]

use std::io::{self, IoSlice, IoSliceMut};

use memmap2::{MmapOptions, MmapRaw};
use parking_lot::RwLock;

use super::Medium;
use super::file::LockedFile;

pub(super) struct MappedFile {
    /// Held exclusively while the file's length changes.
    view: RwLock<View>,
    file: LockedFile,
    /// On tmpfs even reading a hole takes space, and signals when there is none.
    reads_take_space: bool,
}

#[derive(Default)]
struct View {
    map: Option<MmapRaw>,
    /// So many bytes are both mapped and in the file.
    len: usize,
}

impl MappedFile {
    pub(super) fn new(file: LockedFile) -> io::Result<Self> {
        let mut view = View::default();
        view.cover(&file, file.len()?)?;
        Ok(Self { view: RwLock::new(view), reads_take_space: is_in_memory(&file), file })
    }

    /// Fills `buffer` if the mapping can.
    fn copy_out(&self, view: &View, buffer: &mut [u8], offset: u64) -> Option<()> {
        let map = view.map.as_ref()?;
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
}

impl View {
    /// Follows the file to a length of `len`.
    fn cover(&mut self, file: &LockedFile, len: u64) -> io::Result<()> {
        let len = usize::try_from(len).map_err(|_| io::ErrorKind::OutOfMemory)?;
        if len > self.map.as_ref().map_or(0, MmapRaw::len) {
            // Room to double makes remapping rare. Only Unix maps past the end of a file.
            let room = if cfg!(unix) { len.saturating_mul(2) } else { len };
            self.map = Some(MmapOptions::new().len(room).map_raw_read_only(file.file())?);
        }
        self.len = len;
        Ok(())
    }
}

#[cfg(target_os = "linux")]
fn is_in_memory(file: &LockedFile) -> bool {
    const TMPFS_MAGIC: rustix::fs::FsWord = 0x0102_1994;
    rustix::fs::fstatfs(file.file()).is_ok_and(|about| about.f_type == TMPFS_MAGIC)
}

#[cfg(not(target_os = "linux"))]
fn is_in_memory(_: &LockedFile) -> bool {
    false
}

impl Medium for MappedFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let view = self.view.read();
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

    fn empty_cache(&self) {
        // Pages that are mapped would stay.
        *self.view.write() = View::default();
        self.file.empty_cache();
    }

    fn len(&self) -> io::Result<u64> {
        self.file.len()
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        let mut view = self.view.write();
        if cfg!(windows) {
            // Windows does not resize a file that is mapped.
            *view = View::default();
        }
        view.len = view.len.min(usize::try_from(len).unwrap_or(usize::MAX));
        self.file.set_len(len)?;
        // The file has its length now. What cannot be mapped is read positionally.
        let _ = view.cover(&self.file, len);
        Ok(())
    }
}
