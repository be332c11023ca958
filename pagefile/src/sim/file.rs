//! Files on the simulated disk.

use std::io::{self, IoSlice, IoSliceMut};
use std::path::{Path, PathBuf};

use fastrand::Rng;

use super::contents::{Contents, pieces};
use super::{Fault, Operation, OperationKind, SimDisk};
use crate::device::{Medium, read_all, write_all};
use crate::{Error, RawFile, Result};

/// What a failed read leaves in its buffers.
const RUBBISH: u8 = 0xdb;

/// The plain bytes of a file on a [`SimDisk`]: for a write-ahead log, or to damage a store.
#[derive(Clone, Debug)]
pub struct SimFile {
    disk: SimDisk,
    path: PathBuf,
    index: usize,
}

impl SimFile {
    pub(super) fn new(disk: &SimDisk, path: &Path, index: usize) -> Self {
        Self { disk: disk.clone(), path: path.to_owned(), index }
    }

    /// The length in bytes. Asking is no operation, and never fails.
    pub fn len(&self) -> u64 {
        self.disk.0.lock().files[self.index].len()
    }

    /// Whether the length is 0.
    pub fn is_empty(&self) -> bool {
        self.len() == 0
    }

    /// All the bytes. Asking is no operation, and never fails.
    pub fn to_vec(&self) -> Vec<u8> {
        let contents = &self.disk.0.lock().files[self.index];
        let mut bytes = vec![0; contents.len() as usize];
        contents.read(&mut bytes, 0);
        bytes
    }

    /// Fills `bytes` from `offset`, with zeros past the end. Returns how many the file had.
    ///
    /// # Errors
    /// On a fault or after a crash.
    pub fn read_at(&self, bytes: &mut [u8], offset: u64) -> io::Result<usize> {
        let read = read_all(self, &mut [IoSliceMut::new(bytes)], offset);
        read.map(|count| count as usize).map_err(|failure| failure.cause)
    }

    /// Writes all of `bytes` at `offset`, lengthening the file if need be.
    ///
    /// # Errors
    /// On a fault or after a crash.
    pub fn write_at(&self, bytes: &[u8], offset: u64) -> io::Result<()> {
        if bytes.is_empty() {
            return Ok(());
        }
        write_all(self, &mut [IoSlice::new(bytes)], offset).map_err(|failure| failure.cause)
    }

    /// Makes this file's bytes and length durable.
    ///
    /// # Errors
    /// On a fault or after a crash.
    pub fn sync(&self) -> io::Result<()> {
        self.operate(OperationKind::Sync, 0, 0, |contents, rng, fault| match error_of(fault) {
            Some(error) => {
                // After a crash the unsynced writes stay, for each image to draw from.
                if fault != Some(Fault::Crash) {
                    contents.forget_unsynced(rng);
                }
                Err(error)
            }
            None => {
                contents.sync();
                Ok(())
            }
        })
    }

    /// Shortens the file, or lengthens it with zeros.
    ///
    /// # Errors
    /// On a fault or after a crash.
    pub fn set_len(&self, len: u64) -> io::Result<()> {
        self.operate(OperationKind::SetLen, len, 0, |contents, _, fault| {
            let fault = fault.filter(|&fault| fault != Fault::Full || len > contents.len());
            error_of(fault).map_or(Ok(()), Err)?;
            contents.set_len(len);
            Ok(())
        })
    }

    /// Counts an operation, asks the hook about it, and runs it if the power is on.
    fn operate<T>(
        &self,
        kind: OperationKind,
        offset: u64,
        len: usize,
        action: impl FnOnce(&mut Contents, &mut Rng, Option<Fault>) -> io::Result<T>,
    ) -> io::Result<T> {
        if offset > RawFile::MAX_LEN {
            return Err(io::ErrorKind::FileTooLarge.into());
        }
        let (number, hook) = {
            let mut machine = self.disk.0.lock();
            machine.operations += 1;
            (machine.operations - 1, machine.hook.clone().filter(|_| !machine.is_off))
        };
        let fault =
            hook.and_then(|hook| hook(&Operation { number, kind, path: &self.path, offset, len }));
        let machine = &mut *self.disk.0.lock();
        if machine.is_off {
            return Err(io::Error::other("the simulated disk has crashed"));
        }
        machine.is_off = fault == Some(Fault::Crash);
        action(&mut machine.files[self.index], &mut machine.rng, fault)
    }
}

fn error_of(fault: Option<Fault>) -> Option<io::Error> {
    match fault? {
        Fault::Io => Some(io::Error::other("simulated I/O error")),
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

impl Medium for SimFile {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        let len = buffers.iter().map(|buffer| buffer.len()).sum();
        self.operate(OperationKind::Read, offset, len, |contents, _, fault| {
            if let Some(error) = error_of(fault.filter(|&fault| fault != Fault::Full)) {
                buffers.iter_mut().for_each(|buffer| buffer.fill(RUBBISH));
                return Err(error);
            }
            // A read of nothing would claim that the file ends here.
            let allowed = allowance(fault, len)?.max(1);
            Ok(buffers.iter_mut().fold(0, |done, buffer| {
                let count = buffer.len().min(allowed - done);
                done + contents.read(&mut buffer[..count], offset + done as u64)
            }))
        })
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        let bytes = buffers.iter().map(|buffer| &**buffer).collect::<Vec<_>>().concat();
        self.operate(OperationKind::Write, offset, bytes.len(), |contents, rng, fault| {
            if let Some(error) = error_of(fault) {
                for (_, _, part) in pieces(offset, bytes.len()).filter(|_| rng.bool()) {
                    contents.write(&bytes[part.clone()], offset + part.start as u64);
                }
                return Err(error);
            }
            let count = allowance(fault, bytes.len())?;
            contents.write(&bytes[..count], offset);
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
}

/// A file that a store has open.
pub(super) struct Locked {
    file: SimFile,
    is_shared: bool,
}

impl Locked {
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

impl Drop for Locked {
    fn drop(&mut self) {
        let contents = &mut self.file.disk.0.lock().files[self.file.index];
        contents.readers -= usize::from(self.is_shared);
        contents.has_writer = false;
    }
}

impl Medium for Locked {
    fn read_at(&self, buffers: &mut [IoSliceMut<'_>], offset: u64) -> io::Result<usize> {
        Medium::read_at(&self.file, buffers, offset)
    }

    fn write_at(&self, buffers: &[IoSlice<'_>], offset: u64) -> io::Result<usize> {
        Medium::write_at(&self.file, buffers, offset)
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
}
