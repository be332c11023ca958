//! Opening, locking and atomically creating files, and choosing their device.

use std::fs::{self, File};
use std::hash::{BuildHasher, RandomState};
use std::io;
use std::path::Path;

use super::direct::DirectFile;
use super::file::LockedFile;
use super::mmap::MappedFile;
use super::{Device, Disk};
use crate::options::Access;
use crate::{Error, ErrorKind, Result};

impl Disk {
    pub(crate) fn open(path: &Path, access: &Access) -> Result<Self> {
        #[cfg(feature = "sim")]
        if let Some(disk) = &access.simulated {
            return disk.open(path, access);
        }
        check_choice(access)?;
        // Asked before opening, which would wait for ever on a named pipe.
        if !fs::metadata(path)?.is_file() {
            return Err(Error::new(ErrorKind::InvalidInput, "not a regular file"));
        }
        let file = File::options().read(true).write(!access.read_only).open(path)?;
        Self::on_file(file, path, path, access)
    }

    /// Creates a file that appears at `path` whole and durable, as `fill` left it, or not at all.
    pub(crate) fn create(
        path: &Path,
        access: &Access,
        fill: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Self> {
        if access.read_only {
            return Err(Error::new(ErrorKind::ReadOnly, "a file cannot be created read-only"));
        }
        let fill = |disk: Self| fill(&disk).and_then(|()| disk.flush()).map(|()| disk);
        #[cfg(feature = "sim")]
        if let Some(disk) = &access.simulated {
            return disk.create(path, access, fill);
        }
        check_choice(access)?;
        if fs::symlink_metadata(path).is_ok() {
            return Err(Error::already_exists());
        }
        let parent = path.parent().filter(|parent| parent != &Path::new(""));
        let parent = parent.unwrap_or(Path::new("."));
        let draft = parent.join(format!(".pagefile-{:016x}.tmp", random_id()));
        let file = File::options().read(true).write(true).create_new(true).open(&draft)?;
        let published = Self::on_file(file, &draft, path, access).and_then(fill).and_then(|disk| {
            rename_new(&draft, path)?;
            Ok(disk)
        });
        let disk = published.inspect_err(|_| drop(fs::remove_file(&draft)))?;
        sync_directory(parent).inspect_err(|_| drop(fs::remove_file(path)))?;
        Ok(disk)
    }

    /// Puts the chosen device on `file`, which is now at `location` and will be known as `path`.
    fn on_file(file: File, location: &Path, path: &Path, access: &Access) -> Result<Self> {
        leave_access_time(&file);
        if access.device == Device::Mmap {
            let file = LockedFile::lock(file, access.read_only)?;
            let mut disk = Self::new(MappedFile::new(file)?, path, access);
            disk.device = Device::Mmap;
            return Ok(disk);
        }
        let mut disk = if access.direct {
            Self::new(DirectFile::open(file, location, access.read_only)?, path, access)
        } else {
            Self::new(LockedFile::lock(file, access.read_only)?, path, access)
        };
        disk.is_direct = access.direct;
        disk.add_rings(access)?;
        Ok(disk)
    }
}

/// Spares each read the upkeep of the file's access time. Only the file's owner may.
#[cfg(target_os = "linux")]
fn leave_access_time(file: &File) {
    use rustix::fs::{OFlags, fcntl_getfl, fcntl_setfl};
    _ = fcntl_getfl(file).and_then(|flags| fcntl_setfl(file, flags | OFlags::NOATIME));
}

#[cfg(not(target_os = "linux"))]
fn leave_access_time(_: &File) {}

fn check_choice(access: &Access) -> Result<()> {
    let message = match access.device {
        Device::Mmap if !access.mmap_allowed => "the mmap device needs the option `allow_mmap`",
        Device::Mmap if access.direct => "the mmap device cannot do direct I/O: choose one of them",
        _ => return Ok(()),
    };
    Err(Error::new(ErrorKind::InvalidInput, message))
}

/// 64 bits from the system's randomness, whatever seeds the program has set.
pub(crate) fn random_id() -> u64 {
    RandomState::new().hash_one((std::process::id(), std::time::SystemTime::now()))
}

/// Renames without ever replacing a file.
fn rename_new(from: &Path, to: &Path) -> io::Result<()> {
    #[cfg(any(target_os = "linux", target_os = "macos"))]
    {
        use rustix::fs::{CWD, RenameFlags, renameat_with};
        // Not every file system knows the flag. Any real obstacle stops the link as well.
        if renameat_with(CWD, from, CWD, to, RenameFlags::NOREPLACE).is_ok() {
            return Ok(());
        }
    }
    fs::hard_link(from, to)?;
    fs::remove_file(from)
}

fn sync_directory(directory: &Path) -> Result<()> {
    if cfg!(unix) {
        let synced = File::open(directory).and_then(|directory| directory.sync_all());
        synced.map_err(|cause| Error::from(cause).context("cannot sync the file's directory"))?;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_failed_creation_leaves_nothing_behind() {
        let directory = tempfile::tempdir().unwrap();
        let (path, access) = (directory.path().join("file"), Access::default());
        let refuse = |_: &Disk| Err(Error::new(ErrorKind::Unsupported, "refused"));
        assert!(Disk::create(&path, &access, refuse).is_err());
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 0);
        Disk::create(&path, &access, |_| Ok(())).unwrap();
    }

    #[test]
    fn a_file_that_appears_during_creation_is_kept() {
        let directory = tempfile::tempdir().unwrap();
        let path = directory.path().join("file");
        let raced = Disk::create(&path, &Access::default(), |_| Ok(fs::write(&path, "theirs")?));
        assert_eq!(raced.err().map(|error| error.kind()), Some(ErrorKind::AlreadyExists));
        assert_eq!(fs::read(&path).unwrap(), b"theirs");
        assert_eq!(fs::read_dir(directory.path()).unwrap().count(), 1);
    }
}
