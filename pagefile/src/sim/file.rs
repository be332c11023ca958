//! Files on the simulated disk.

use std::io::{self, IoSlice, IoSliceMut};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::contents::split_by_sector;
use super::{DiskState, Fault, Operation, OperationKind, SimDisk};
use crate::backend::{Backend, read_all, write_all};
use crate::limits::MAX_FILE_LEN;
use crate::{Error, Result};

/// What a failed read leaves in its buffers.
const GARBAGE: u8 = 0xdb;

/// Byte-level access to a file on a [`SimDisk`]. Use it for a write-ahead log, or to damage a
/// store's file in a test.
#[derive(Clone, Debug)]
pub struct SimFile {
    disk: SimDisk,
    path: PathBuf,
    index: usize,
    is_cached: bool,
}

impl SimFile {
    pub(super) fn new(disk: &SimDisk, path: &Path, index: usize) -> Self {
        Self { disk: disk.clone(), path: path.to_owned(), index, is_cached: true }
    }

    /// Returns the length in bytes. This call does not count as an operation, and never fails.
    pub fn len(&self) -> u64 {
        self.disk.0.lock().files[self.index].len()
    }

    /// Returns whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// Returns the contents of the file. This call does not count as an operation, and never fails.
    pub fn to_vec(&self) -> Vec<u8> {
        let contents = &self.disk.0.lock().files[self.index];
        let mut bytes = vec![0; contents.len() as usize];
        contents.read(&mut bytes, 0, true);
        bytes
    }

    /// Reads `bytes` from `offset`, and fills the part past the end of the file with zeros. Returns
    /// how many bytes came from the file.
    ///
    /// # Errors
    /// Fails if a fault is injected, or if the disk has crashed.
    pub fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let read = read_all(self, &mut [IoSliceMut::new(bytes)], offset);
        read.map(|count| count as usize).map_err(|failure| failure.cause)
    }

    /// Writes all of `bytes` at `offset`, and extends the file if necessary.
    ///
    /// # Errors
    /// Fails if a fault is injected, or if the disk has crashed.
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        write_all(self, &mut [IoSlice::new(bytes)], offset).map_err(|failure| failure.cause)
    }

    /// Makes this file's bytes and length durable.
    ///
    /// # Errors
    /// Fails if a fault is injected, or if the disk has crashed.
    pub fn sync(&self) -> io::Result<()> {
        self.operate(OperationKind::Sync, 0, 0, |state, fault| {
            let contents = &mut state.files[self.index];
            let Some(error) = error_of(fault) else {
                contents.sync();
                return Ok(());
            };
            if fault == Some(Fault::StaleCache) {
                contents.cache_unsynced();
            }
            // After a crash the unsynced writes are kept, so that each crash image can choose which
            // of them survive.
            if fault != Some(Fault::Crash) {
                contents.forget_unsynced(&mut state.rng);
            }
            Err(error)
        })
    }

    /// Turns the sector that holds `offset` into a bad sector. Every read that touches the sector
    /// fails, even after a crash, until the sector is written again.
    pub fn make_unreadable(&self, offset: u64) {
        self.disk.0.lock().files[self.index].make_unreadable(offset.min(MAX_FILE_LEN));
    }

    /// Truncates the file, or extends it with zeros.
    ///
    /// # Errors
    /// Fails if a fault is injected, or if the disk has crashed.
    pub fn set_len(&self, len: u64) -> io::Result<()> {
        self.operate(OperationKind::SetLen, len, 0, |state, fault| {
            let contents = &mut state.files[self.index];
            let fault = fault.filter(|&fault| fault != Fault::Full || len > contents.len());
            error_of(fault).map_or(Ok(()), Err)?;
            contents.set_len(len);
            Ok(())
        })
    }

    /// Counts an operation, asks the hook for a fault, and runs `action` if the power is still on.
    fn operate<T>(
        &self,
        kind: OperationKind,
        offset: u64,
        len: usize,
        action: impl FnOnce(&mut DiskState, Option<Fault>) -> io::Result<T>,
    ) -> io::Result<T> {
        if offset > MAX_FILE_LEN {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let (number, hook) = {
            let mut state = self.disk.0.lock();
            state.operations += 1;
            (state.operations - 1, state.hook.clone().filter(|_| !state.is_powered_off))
        };
        let fault =
            hook.and_then(|hook| hook(&Operation { number, kind, path: &self.path, offset, len }));
        let state = &mut *self.disk.0.lock();
        if state.is_powered_off {
            return Err(io::Error::other("the simulated disk has crashed"));
        }
        state.is_powered_off = fault == Some(Fault::Crash);
        action(state, fault)
    }
}

fn error_of(fault: Option<Fault>) -> Option<io::Error> {
    match fault? {
        Fault::Io | Fault::StaleCache => Some(io::Error::other("simulated I/O error")),
        Fault::Full => {
            Some(io::Error::new(io::ErrorKind::StorageFull, "the simulated disk is full"))
        }
        Fault::Crash => Some(io::Error::other("simulated power failure")),
        Fault::Short(_) | Fault::Interrupted => None,
    }
}

/// How many of `len` bytes a transfer moves.
fn allowance(fault: Option<Fault>, len: usize) -> io::Result<usize> {
    match fault {
        Some(Fault::Interrupted) => Err(io::ErrorKind::Interrupted.into()),
        Some(Fault::Short(count)) => Ok(count.min(len)),
        _ => Ok(len),
    }
}

impl Backend for SimFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let len = buffers.iter().map(|buffer| buffer.len()).sum();
        self.operate(OperationKind::Read, offset, len, |state, fault| {
            let contents = &state.files[self.index];
            let bad_sector =
                (!contents.is_readable(offset..offset + len as u64)).then_some(Fault::Io);
            if let Some(error) =
                error_of(fault.filter(|&it| it != Fault::Full)).or(error_of(bad_sector))
            {
                buffers.iter_mut().for_each(|buffer| buffer.fill(GARBAGE));
                return Err(error);
            }
            // A read of 0 bytes would signal the end of the file.
            let allowed = allowance(fault, len)?.max(1);
            Ok(buffers.iter_mut().fold(0, |done, buffer| {
                let count = buffer.len().min(allowed - done);
                done + contents.read(&mut buffer[..count], offset + done as u64, self.is_cached)
            }))
        })
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        let bytes = buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat();
        self.operate(OperationKind::Write, offset, bytes.len(), |state, fault| {
            let place = |part: &Range<usize>| offset + part.start as u64..offset + part.end as u64;
            let full =
                (!state.has_space(self.index, place(&(0..bytes.len())))).then_some(Fault::Full);
            if let Some(error) = error_of(fault).or(error_of(full)) {
                for (_, _, part) in split_by_sector(offset, bytes.len()) {
                    if state.rng.bool() && state.has_space(self.index, place(&part)) {
                        state.files[self.index].write(&bytes[part.clone()], place(&part).start);
                    }
                }
                return Err(error);
            }
            let count = allowance(fault, bytes.len())?;
            state.files[self.index].write(&bytes[..count], offset);
            Ok(count)
        })
    }

    fn sync(&self) -> io::Result<()> {
        self.sync()
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.set_len(len)
    }

    /// This counts as an operation only if it changes the length.
    fn reserve(&self, bytes: Range<u64>) -> io::Result<()> {
        let reserve = |state: &mut DiskState, fault| {
            let full = (!state.has_space(self.index, bytes.clone())).then_some(Fault::Full);
            error_of(fault).or(error_of(full)).map_or(Ok(()), Err)?;
            state.files[self.index].reserve(bytes.clone());
            Ok(())
        };
        if bytes.end > self.len() {
            return self.operate(OperationKind::SetLen, bytes.end, 0, reserve);
        }
        let state = &mut *self.disk.0.lock();
        reserve(state, state.is_powered_off.then_some(Fault::Crash))
    }

    fn has_holes(&self) -> io::Result<bool> {
        let contents = &self.disk.0.lock().files[self.index];
        Ok(contents.holes_in(0..contents.len()) > 0)
    }

    fn hole_end(&self, offset: u64) -> u64 {
        self.disk.0.lock().files[self.index].hole_end(offset)
    }

    fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Option<io::Result<usize>> {
        Some(Self { is_cached: false, ..self.clone() }.read_at(bytes, offset))
    }
}

/// A simulated file that a store has opened and locked.
pub(crate) struct LockedSimFile {
    file: SimFile,
    is_shared: bool,
}

impl LockedSimFile {
    pub(super) fn new(file: SimFile, is_shared: bool) -> Result<Self> {
        {
            let contents = &mut file.disk.0.lock().files[file.index];
            if contents.has_writer || (contents.readers > 0 && !is_shared) {
                return Err(Error::locked());
            }
            contents.readers += usize::from(is_shared);
            contents.has_writer = !is_shared;
        }
        Ok(Self { file, is_shared })
    }
}

impl Drop for LockedSimFile {
    fn drop(&mut self) {
        let contents = &mut self.file.disk.0.lock().files[self.file.index];
        contents.readers -= usize::from(self.is_shared);
        contents.has_writer = false;
    }
}

impl Backend for LockedSimFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        Backend::read_at(&self.file, buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        Backend::write_at(&self.file, buffers, offset)
    }

    fn sync(&self) -> io::Result<()> {
        self.file.sync()
    }

    fn len(&self) -> io::Result<u64> {
        Ok(self.file.len())
    }

    fn set_len(&self, len: u64) -> io::Result<()> {
        self.file.set_len(len)
    }

    fn reserve(&self, bytes: Range<u64>) -> io::Result<()> {
        self.file.reserve(bytes)
    }

    fn has_holes(&self) -> io::Result<bool> {
        self.file.has_holes()
    }

    fn hole_end(&self, offset: u64) -> u64 {
        self.file.hole_end(offset)
    }

    fn read_uncached(&self, bytes: &mut [u8], offset: u64) -> Option<io::Result<usize>> {
        self.file.read_uncached(bytes, offset)
    }
}
