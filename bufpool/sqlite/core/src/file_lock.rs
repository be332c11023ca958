//! Locks other processes and other VFSes out of a file whose pages are in the pool.
//!
//! The lock covers SQLite's lock bytes. It belongs to the open file description and not to the
//! process, so it also excludes this process's other VFSes, and it survives when other descriptors
//! of the file are closed. An `flock` lock keeps a `RawFile` out too, since on Linux the two kinds
//! do not conflict.

use std::collections::HashSet;
use std::ffi::OsString;
use std::fs::{self, File, Metadata, OpenOptions, TryLockError};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::Arc;

use bufpool::os::{Descriptor, Mutex, PerProcess};

use crate::id::FileId;
use crate::lock_bytes;

/// The kernel names only one holder of a lock. Finding out whether this process could be another
/// means listing its descriptors, so that waits until more closes than this are deferred.
const DEFERRED_UNCHECKED_MAX: usize = 16;

/// The descriptors that cannot be closed yet, one for each file on which someone else holds a lock.
/// The holder may be a connection of this process that uses SQLite's own VFS. Closing any
/// descriptor of the file would release that connection's POSIX locks.
fn deferred_closes() -> &'static Mutex<Vec<OpenFile>> {
    static DEFERRED_CLOSES: PerProcess<Mutex<Vec<OpenFile>>> = PerProcess::new();
    DEFERRED_CLOSES.get_or_init(Mutex::default)
}

struct OpenFile {
    file: Arc<Descriptor>,
    id: FileId,
    is_writable: bool,
}

impl OpenFile {
    fn open(path: &Path, may_create: bool) -> io::Result<Self> {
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
        Ok(Self { id: FileId::of(&file.metadata()?), file: Arc::new(file), is_writable })
    }
}

fn is_write_denied(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::PermissionDenied | io::ErrorKind::ReadOnlyFilesystem)
}

/// An open file through which the lock is taken. The field is `None` only during `drop`. A child of
/// `fork` must not drop this value.
pub(crate) struct FileLock(Option<OpenFile>);

impl FileLock {
    /// `existing` describes the file at `path`, if there is one.
    pub(crate) fn open(
        path: &Path,
        existing: Option<&Metadata>,
        may_create: bool,
    ) -> io::Result<Self> {
        // Check this before opening, because opening a named pipe could block for ever.
        if existing.is_some_and(|it| !it.is_file() && !it.is_dir()) {
            return Err(io::Error::other("not a regular file"));
        }
        let id = existing.map(FileId::of);
        let deferred = deferred_closes().lock().extract_if(.., |file| Some(file.id) == id).next();
        Ok(Self(Some(deferred.map_or_else(|| OpenFile::open(path, may_create), Ok)?)))
    }

    fn open_file(&self) -> &OpenFile {
        self.0.as_ref().expect("only the drop takes it")
    }

    /// The database's only descriptor.
    pub(crate) fn file(&self) -> &Arc<Descriptor> {
        &self.open_file().file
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
        let OpenFile { file, is_writable, .. } = self.open_file();
        if !lock_bytes::try_lock(file, *is_writable)? {
            return Ok(false);
        }
        let outcome = if *is_writable { file.try_lock() } else { file.try_lock_shared() };
        match outcome.inspect_err(|_| self.unlock()) {
            Ok(()) => Ok(true),
            Err(TryLockError::WouldBlock) => Ok(false),
            Err(TryLockError::Error(cause)) => Err(cause),
        }
    }

    /// Whether another process or another VFS may be writing to the database.
    pub(crate) fn is_reserved_elsewhere(&self) -> io::Result<bool> {
        lock_bytes::is_reserved_elsewhere(self.file())
    }

    pub(crate) fn unlock(&self) {
        // If this fails, closing the file releases the lock.
        _ = self.file().unlock();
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
        if deferred.len() > DEFERRED_UNCHECKED_MAX
            && let Ok(others) = files_open_besides(&deferred)
        {
            deferred.retain(|open| others.contains(&open.id));
        }
    }
}

/// The files for which this process has a descriptor other than those in `ours`.
fn files_open_besides(ours: &[OpenFile]) -> io::Result<HashSet<FileId>> {
    let ours: HashSet<OsString> =
        ours.iter().map(|it| it.file.as_raw_fd().to_string().into()).collect();
    let entries = fs::read_dir("/proc/self/fd")?.collect::<io::Result<Vec<_>>>()?;
    let others = entries.iter().filter(|entry| !ours.contains(&entry.file_name()));
    Ok(others.filter_map(|entry| FileId::at(&entry.path())).collect())
}
