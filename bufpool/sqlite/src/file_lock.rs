//! Keeping everybody else out of a file whose pages are in the pool.
//!
//! A `RawFile` takes `flock`, which on Linux does not conflict with SQLite's byte-range locks. So
//! those bytes are locked too, with a lock that belongs to the open file and not to the process. It
//! therefore also stops this process's other VFSes, and survives the closing of other descriptors.

use std::fs::{self, File, Metadata, OpenOptions};
use std::io;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{MetadataExt, OpenOptionsExt};
use std::path::{Path, PathBuf};

use bufpool::os::{Descriptor, Mutex, PerProcess};

use crate::lock_bytes;

/// A file, by whatever name it is reached.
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

/// Descriptors of files that somebody else has locked, one a file. That may be a stock connection of
/// this process, whose locks the kernel would drop if we closed any descriptor of its file.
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
        // Asked before opening, which could wait for ever on a named pipe.
        if fs::metadata(path).is_ok_and(|metadata| !metadata.is_file()) {
            return Err(io::Error::other("not a regular file"));
        }
        // For writing even if the first connection only reads: later ones share it.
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

/// The means to lock a file. `None` only while it is dropped, which a child of `fork` must not do.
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

    /// A name by which Linux reaches the file wherever it has been moved.
    pub(crate) fn alias(&self) -> PathBuf {
        format!("/proc/self/fd/{}", self.file().as_raw_fd()).into()
    }

    pub(crate) fn id(&self) -> FileId {
        self.open_file().id
    }

    pub(crate) fn is_writable(&self) -> bool {
        self.open_file().is_writable
    }

    /// Takes the lock unless somebody else has one. On a file that we may not write it can only be
    /// shared, which admits other readers.
    pub(crate) fn try_lock(&self) -> io::Result<bool> {
        lock_bytes::try_lock(self.file(), self.is_writable())
    }

    pub(crate) fn unlock(&self) {
        // If this fails, closing unlocks.
        _ = lock_bytes::unlock(self.file());
    }
}

impl Drop for FileLock {
    fn drop(&mut self) {
        // Closing is not enough: a child between fork and exec keeps the lock alive.
        self.unlock();
        let mut deferred = deferred_closes().lock();
        deferred.extend(self.0.take());
        deferred.retain(|open| lock_bytes::is_locked_elsewhere(&open.file).unwrap_or(false));
    }
}
