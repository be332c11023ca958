//! The file of a rollback journal or a WAL, which is created and synced as SQLite's own VFS does it.

use std::fs::{File, Metadata, OpenOptions, Permissions};
use std::io::{self, IoSlice};
use std::os::unix::fs::{FileExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::{Acquire, Release};

use bufpool::os::Descriptor;

use crate::error::{Result, VfsError};
use crate::id::FileId;
use crate::sys::{SQLITE_IOERR_FSYNC, SQLITE_READONLY_DIRECTORY};

/// The most buffers that one vectored call accepts.
const IOV_MAX: usize = 1024;

pub(crate) struct LogFile {
    file: Descriptor,
    pub(crate) id: FileId,
    pub(crate) path: PathBuf,
    pub(crate) is_writable: bool,
    /// Whether the file's name may not be durable yet.
    is_new: AtomicBool,
}

impl LogFile {
    /// Opens the file for writing, or failing that for reading. An empty file gets the permissions
    /// and the owner of its `database`, so that whoever can open that can also recover it.
    pub(crate) fn open(path: &Path, may_create: bool, database: &File) -> Result<Self> {
        let error = |cause| VfsError::io(path, cause);
        let database = database.metadata().map_err(error)?;
        let open = |options: &mut OpenOptions| {
            Descriptor::open(options.read(true).custom_flags(libc::O_NOFOLLOW), path)
        };
        let mode = database.mode() & 0o777;
        let opened = open(File::options().write(true).create(may_create).mode(mode));
        let (file, is_writable) = match opened {
            Ok(file) => (file, true),
            Err(cause) if cause.raw_os_error() == Some(libc::EACCES) && !path.exists() => {
                return Err(error(cause).with_code(SQLITE_READONLY_DIRECTORY));
            }
            Err(cause) if cause.kind() == io::ErrorKind::IsADirectory => return Err(error(cause)),
            Err(cause) => (open(&mut File::options()).map_err(|_| error(cause))?, false),
        };
        let metadata = file.metadata().map_err(error)?;
        if metadata.len() == 0 {
            copy_access(&database, &file, &metadata);
        }
        let (id, is_new) = (FileId::of(&metadata), AtomicBool::new(may_create));
        Ok(Self { file, id, path: path.to_owned(), is_writable, is_new })
    }

    pub(crate) fn len(&self) -> Result<u64> {
        Ok(self.file.metadata().map_err(|cause| VfsError::io(&self.path, cause))?.len())
    }

    pub(crate) fn set_len(&self, len: u64) -> Result<()> {
        self.file.set_len(len).map_err(|cause| VfsError::io(&self.path, cause))
    }

    /// Returns how many bytes were read, which is fewer than `buffer` holds only at the end.
    pub(crate) fn try_read(&self, buffer: &mut [u8], offset: u64) -> io::Result<usize> {
        let mut count = 0;
        while count < buffer.len() {
            match self.file.read_at(&mut buffer[count..], offset + count as u64) {
                Ok(0) => break,
                Ok(more) => count += more,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(count)
    }

    pub(crate) fn read(&self, buffer: &mut [u8], offset: u64) -> Result<usize> {
        self.try_read(buffer, offset).map_err(|cause| VfsError::io(&self.path, cause))
    }

    pub(crate) fn write(&self, bytes: &[u8], offset: u64) -> Result<()> {
        self.file.write_all_at(bytes, offset).map_err(|cause| VfsError::of_write(&self.path, cause))
    }

    /// Writes `buffers` one after the other. None of them may be empty.
    pub(crate) fn write_vectored(
        &self,
        mut buffers: &mut [IoSlice<'_>],
        mut offset: u64,
    ) -> io::Result<()> {
        while !buffers.is_empty() {
            let batch = &buffers[..buffers.len().min(IOV_MAX)];
            match rustix::io::retry_on_intr(|| rustix::io::pwritev(&*self.file, batch, offset))? {
                0 => return Err(io::ErrorKind::WriteZero.into()),
                count => {
                    offset += count as u64;
                    IoSlice::advance_slices(&mut buffers, count);
                }
            }
        }
        Ok(())
    }

    pub(crate) fn sync(&self) -> Result<()> {
        let error = |cause| VfsError::io(&self.path, cause).with_code(SQLITE_IOERR_FSYNC);
        self.file.sync_data().map_err(error)?;
        if self.is_new.load(Acquire) {
            // SQLite ignores a failure too, because some file systems can't sync a directory.
            let directory = self.path.parent().unwrap_or(Path::new("."));
            _ = Descriptor::open(File::options().read(true), directory).map(|it| it.sync_all());
            self.is_new.store(false, Release);
        }
        Ok(())
    }
}

/// The umask does not count. Like SQLite, this ignores failures, and only root changes the owner.
fn copy_access(database: &Metadata, file: &File, current: &Metadata) {
    if (database.mode() ^ current.mode()) & 0o777 != 0 {
        _ = file.set_permissions(Permissions::from_mode(database.mode() & 0o777));
    }
    let (user, group) = (database.uid(), database.gid());
    if (user, group) != (current.uid(), current.gid()) && rustix::process::geteuid().is_root() {
        _ = fchown(file, Some(user), Some(group));
    }
}
