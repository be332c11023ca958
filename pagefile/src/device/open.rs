//! Opening, locking and atomically creating files, and choosing their device.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;
use std::sync::Arc;

use super::direct::DirectFile;
use super::file::LockedFile;
use super::mmap::MappedFile;
use super::{AccessOptions, Device, DiskFile};
use crate::os::Descriptor;
use crate::{Error, ErrorKind, Result};

/// If the file is replaced this many times while it is being opened, it is reported as in use.
const OPEN_ATTEMPTS: usize = 8;

impl DiskFile {
    pub(crate) fn open(path: &Path, access: &AccessOptions) -> Result<Self> {
        #[cfg(feature = "sim")]
        if let Some(disk) = &access.simulated {
            return Ok(Self::new(disk.open(path, access.read_only)?, path, access));
        }
        check_choice(access)?;
        for _ in 0..OPEN_ATTEMPTS {
            // Check this before opening, because opening a named pipe would block for ever.
            if !fs::metadata(path)?.is_file() {
                return Err(Error::new(ErrorKind::InvalidInput, "not a regular file"));
            }
            let file = Descriptor::open(File::options().read(true).write(!access.read_only), path)?;
            let file = LockedFile::lock(file, access.read_only)?;
            // The previous owner may have replaced or removed the file before it released the lock.
            if file.file().is_at(path)? {
                return Self::on_file(file, path, access);
            }
        }
        Err(Error::locked())
    }

    /// Like [`open`](Self::open), on a descriptor that the caller has opened and keeps locked.
    pub(crate) fn adopt(
        file: Arc<Descriptor>,
        path: &Path,
        access: &AccessOptions,
    ) -> Result<Self> {
        if access.is_simulated() {
            return Self::open(path, access);
        }
        check_choice(access)?;
        Self::on_file(LockedFile::new(file, false), path, access)
    }

    /// Creates a file atomically. Either it appears at `path`, durable and with the contents that
    /// `fill` wrote, or it does not appear at all.
    pub(crate) fn create(
        path: &Path,
        access: &AccessOptions,
        fill: impl FnOnce(Self) -> Result<Self>,
    ) -> Result<Self> {
        if access.read_only {
            return Err(Error::new(ErrorKind::ReadOnly, "a file cannot be created read-only"));
        }
        let fill = |disk: Self| fill(disk).and_then(|disk| disk.sync().map(|()| disk));
        #[cfg(feature = "sim")]
        if let Some(disk) = &access.simulated {
            return disk.create(path, |file| fill(Self::new(file, path, access)));
        }
        check_choice(access)?;
        if fs::symlink_metadata(path).is_ok() {
            return Err(Error::already_exists());
        }
        let temporary = directory_of(path).join(format!(".pagefile-{:016x}.tmp", random_id()));
        let mut options = File::options();
        #[cfg(unix)]
        std::os::unix::fs::OpenOptionsExt::mode(&mut options, access.mode.unwrap_or(0o666));
        let file = Descriptor::open(options.read(true).write(true).create_new(true), &temporary)?;
        let filled = LockedFile::lock(file, false)
            .and_then(|file| Self::on_file(file, path, access))
            .and_then(fill);
        let published = filled.and_then(|disk| Ok(rename_new(&temporary, path).map(|()| disk)?));
        let disk = published.inspect_err(|_| drop(fs::remove_file(&temporary)))?;
        disk.sync_directory().inspect_err(|_| drop(fs::remove_file(path)))?;
        Ok(disk)
    }

    /// Like [`create`](Self::create), for a copy of this file. The copy gives other users no more
    /// permissions than this file does. If `direct_page_size` is given, the copy is written with
    /// direct I/O where that is supported.
    pub(crate) fn create_copy(
        &self,
        path: &Path,
        direct_page_size: Option<usize>,
        mut fill: impl FnMut(Self) -> Result<Self>,
    ) -> Result<()> {
        let mode = self.backend.mode().map(|mode| mode & 0o666 | 0o600);
        let mut create = |page_size: Option<usize>| {
            let (device, direct) = (Device::Positional, page_size.is_some());
            let access =
                AccessOptions { device, direct, read_only: false, mode, ..self.access.clone() };
            Self::create(path, &access, |disk| {
                page_size.map_or(Ok(()), |size| disk.check_alignment(size))?;
                fill(disk)
            })
        };
        let created = match create(direct_page_size) {
            Err(error) if error.kind() == ErrorKind::Unsupported => create(None),
            created => created,
        };
        created.map(drop).map_err(|error| match (error.kind(), error.path(), error.io_error()) {
            // `SyncFailed` would make the caller abandon the original file, which is unharmed.
            (ErrorKind::SyncFailed, None, Some(cause)) => {
                Error::new(ErrorKind::Io, format!("cannot sync the copy: {cause}")).with_path(path)
            }
            _ => error.or_path(path),
        })
    }

    /// Makes the file's entry in its directory durable.
    pub(crate) fn sync_directory(&self) -> Result<()> {
        if cfg!(unix) && !self.access.is_simulated() {
            let directory = Descriptor::open(File::options().read(true), directory_of(self.path()));
            let synced = directory.and_then(|directory| directory.sync_all());
            synced
                .map_err(|cause| Error::from(cause).context("cannot sync the file's directory"))?;
        }
        Ok(())
    }

    /// Sets up the chosen device for `file`, whose final name is `path`.
    fn on_file(file: LockedFile, path: &Path, access: &AccessOptions) -> Result<Self> {
        reset_flags(file.file());
        if access.device == Device::Mmap {
            let mut disk = Self::new(MappedFile::new(file)?, path, access);
            disk.device = Device::Mmap;
            return Ok(disk);
        }
        let mut disk = if access.direct {
            Self::new(DirectFile::new(file)?, path, access)
        } else {
            Self::new(file, path, access)
        };
        disk.is_direct = access.direct;
        disk.enable_io_uring(access)?;
        Ok(disk)
    }
}

fn directory_of(path: &Path) -> &Path {
    path.parent().filter(|parent| parent != &Path::new("")).unwrap_or(Path::new("."))
}

/// Turns off direct I/O, which an adopted descriptor may have from an earlier use. For the file's
/// owner, it also saves each read the cost of updating the access time.
#[cfg(target_os = "linux")]
fn reset_flags(file: &File) {
    use rustix::fs::{OFlags, fcntl_setfl};
    _ = fcntl_setfl(file, OFlags::NOATIME).or_else(|_| fcntl_setfl(file, OFlags::empty()));
}

#[cfg(not(target_os = "linux"))]
fn reset_flags(_: &File) {}

fn check_choice(access: &AccessOptions) -> Result<()> {
    let message = match access.device {
        Device::Mmap if !access.mmap_allowed => "the mmap device needs the option `allow_mmap`",
        Device::Mmap if access.direct => "the mmap device cannot do direct I/O: choose one of them",
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// Returns 64 bits of the OS's randomness, independent of any seed that the program has set.
pub(super) fn random_id() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()))
}

/// Renames without ever replacing a file.
fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        // Not every file system supports the flag, so fall back to a hard link. Any other cause of
        // failure makes the link fail too.
        if renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE).is_ok() {
            return Ok(());
        }
    }
    fs::hard_link(from, to)?;
    fs::remove_file(from)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_creation_leaves_nothing_behind() {
        let directory = tempfile::tempdir().unwrap();
        let (path, access) = (directory.path().join("file"), AccessOptions::default());
        let refuse = |_: DiskFile| Err(Error::new(ErrorKind::Unsupported, "refused"));
        assert!(DiskFile::create(&path, &access, refuse).is_err());
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
        DiskFile::create(&path, &access, Ok).unwrap();
    }

    #[test]
    fn a_file_that_appears_during_creation_is_kept() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("file");
        let raced = DiskFile::create(&path, &AccessOptions::default(), |disk| {
            Ok(fs::write(&path, "theirs").map(|()| disk)?)
        });
        assert_eq!(raced.err().map(|error| error.kind()), Some(ErrorKind::AlreadyExists));
        assert_eq!(fs::read(&path).unwrap(), b"theirs");
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}
