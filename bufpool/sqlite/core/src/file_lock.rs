//! Locks other processes and other VFSes out of a file whose pages are in the pool.
//!
//! A `RawFile` takes an `flock` lock, which on Linux does not conflict with SQLite's byte-range
//! locks. This module therefore locks those bytes too. Its lock belongs to the open file
//! description and not to the process, so it also excludes this process's other VFSes, and it
//! survives when other descriptors of the file are closed.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bufpool::os::{Descriptor, Mutex, PerProcess};

use crate::lock_bytes;

/// Identifies a file, independently of the path that leads to it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct FileId {
    device: u64,
    inode: u64,
}

impl FileId {
    fn of(metadata: &Metadata) -> Self {
        Self { device: metadata.dev(), inode: metadata.ino() }
    }

    pub(crate) fn at(path: &Path) -> Option<Self> {
        fs::metadata(path).ok().as_ref().map(Self::of)
    }
}

/// The descriptors that cannot be closed yet, one for each file on which someone else holds a lock.
/// The holder may be a connection of this process that uses SQLite's own VFS. Closing any
/// descriptor of the file would release that connection's POSIX locks.
fn deferred_closes() -> &'static Mutex<Vec<OpenFile>> {
    static DEFERRED_CLOSES: PerProcess<Mutex<Vec<OpenFile>>> = PerProcess::new();
    DEFERRED_CLOSES.get_or_init(Mutex::default)
}

struct OpenFile {
    file: Descriptor,
    id: FileId,
    is_writable: bool,
}

impl OpenFile {
    fn open(path: &Path, may_create: bool) -> io::Result<Self> {
        // Check this before opening, because opening a named pipe could block for ever.
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("not a regular file"));
        }
        // Open for writing even if the first connection only reads, because later connections share
        // the descriptor.
        let open = |options: &mut OpenOptions| Descriptor::open(options.read(true), path);
        let (file, is_writable) =
            match open(File::options().write(true).create(may_create).mode(0o644)) {
                Ok(file) => (file, true),
                Err(error) if is_write_denied(&error) => {
                    (open(&mut File::options()).map_err(|_| error)?, false)
                }
                Err(error) => return Err(error),
            };
        Ok(Self { id: FileId::of(&file.metadata()?), file, is_writable })
    }
}

fn is_write_denied(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

/// An open file through which the lock is taken. The field is `None` only during `drop`. A child of
/// `fork` must not drop this value.
pub(crate) struct FileLock(Option<OpenFile>);

impl FileLock {
    pub(crate) fn open(path: &Path, may_create: bool) -> io::Result<Self> {
        let id = FileId::at(path);
        let deferred = deferred_closes().lock().extract_if(.., |file| Some(file.id) == id).next();
        Ok(Self(Some(deferred.map_or_else(|| OpenFile::open(path, may_create), Ok)?)))
    }

    fn open_file(&self) -> &OpenFile {
        self.0.as_ref().expect("only the drop takes it")
    }

    pub(crate) fn file(&self) -> &File {
        &self.open_file().file
    }

    /// Returns a path that leads to the file on Linux even after the file has been moved.
    pub(crate) fn alias(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.file().as_raw_fd()).into()
    }

    pub(crate) fn id(&self) -> FileId {
        self.open_file().id
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.open_file().is_writable
    }

    /// Takes the lock, unless someone else holds a conflicting one. On a file without write
    /// permission the lock can only be shared, which admits other readers.
    pub(crate) fn try_lock(&self) -> io::Result<bool> {
        lock_bytes::try_lock(self.file(), self.is_writable())
    }

    pub(crate) fn unlock(&self) {
        // If this fails, closing the file releases the lock.
        _ = lock_bytes::unlock(self.file());
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough, because a child between `fork` and `exec` would keep the lock
        // alive.
        self.unlock();
        let mut deferred = deferred_closes().lock();
        deferred.extend(self.0.take());
        deferred.retain(|open| lock_bytes::is_locked_elsewhere(&open.file).unwrap_or(false));
    }
}
