//! An open file description (OFD) lock on the bytes that SQLite uses to lock a database between
//! processes.

pub(crate) use system::{is_locked_elsewhere, is_reserved_elsewhere, try_lock, unlock};

#[cfg(target_os = "linux")]
mod system {
    use std::ffi::{c_int, c_short};
    use std::fs::File;
    use std::io;
    use std::ops::Range;
    use std::os::fd::AsRawFd;

    use libc::{F_OFD_GETLK, F_OFD_SETLK, F_RDLCK, F_UNLCK, F_WRLCK};

    /// The file format's pending byte, its reserved byte and its 510 shared bytes.
    const ALL: Range<libc::off_t> = 1 << 30..(1 << 30) + 512;
    const RESERVED: Range<libc::off_t> = ALL.start + 1..ALL.start + 2;

    pub(crate) fn try_lock(file: &File, is_exclusive: bool) -> io::Result<bool> {
        match control(file, F_OFD_SETLK, if is_exclusive { F_WRLCK } else { F_RDLCK }, ALL) {
            Ok(_) => Ok(true),
            Err(error) if matches!(error.raw_os_error(), Some(libc::EAGAIN | libc::EACCES)) => {
                Ok(false)
            }
            Err(error) => Err(error),
        }
    }

    pub(crate) fn unlock(file: &File) -> io::Result<()> {
        control(file, F_OFD_SETLK, F_UNLCK, ALL).map(drop)
    }

    pub(crate) fn is_locked_elsewhere(file: &File) -> io::Result<bool> {
        Ok(control(file, F_OFD_GETLK, F_WRLCK, ALL)? != F_UNLCK)
    }

    pub(crate) fn is_reserved_elsewhere(file: &File) -> io::Result<bool> {
        Ok(control(file, F_OFD_GETLK, F_RDLCK, RESERVED)? != F_UNLCK)
    }

    /// Calls `fcntl`, and returns the lock type that the kernel leaves in the `flock` struct.
    fn control(
        file: &File,
        command: c_int,
        kind: c_int,
        bytes: Range<libc::off_t>,
    ) -> io::Result<c_int> {
        // SAFETY: the struct holds only integers. Its fields differ between architectures.
        let mut lock: libc::flock = unsafe { std::mem::zeroed() };
        (lock.l_type, lock.l_whence) = (kind as c_short, libc::SEEK_SET as c_short);
        (lock.l_start, lock.l_len) = (bytes.start, bytes.end - bytes.start);
        // SAFETY: the descriptor is open, and both commands take a pointer to a `flock`.
        match unsafe { libc::fcntl(file.as_raw_fd(), command, &raw mut lock) } {
            -1 => Err(io::Error::last_os_error()),
            _ => Ok(lock.l_type.into()),
        }
    }
}

/// On macOS and the BSDs, `flock` conflicts with byte-range locks, so that lock is enough.
#[cfg(not(target_os = "linux"))]
mod system {
    use std::fs::File;
    use std::io;

    pub(crate) fn try_lock(_: &File, _is_exclusive: bool) -> io::Result<bool> {
        Ok(true)
    }

    pub(crate) fn unlock(_: &File) -> io::Result<()> {
        Ok(())
    }

    pub(crate) fn is_locked_elsewhere(_: &File) -> io::Result<bool> {
        Ok(false)
    }

    pub(crate) fn is_reserved_elsewhere(_: &File) -> io::Result<bool> {
        Ok(false)
    }
}
