//! The errors of the VFS, and their conversion to SQLite's result codes.

use std::ffi::c_int;
use std::io;
use std::path::Path;

use crate::sys::{SQLITE_BUSY, SQLITE_FULL, SQLITE_READONLY};
use bufpool::os::INHERITED;
use bufpool::{ErrorKind, StoreError, StoreErrorKind};

pub(crate) type Result<T> = std::result::Result<T, VfsError>;

#[derive(Debug)]
pub(crate) enum VfsError {
    /// Somebody else has the lock.
    Busy,
    /// A specific result code, such as `SQLITE_FULL`, with the reason to log.
    Coded(c_int, String),
    /// The reason to log. The result code is the default of the method that failed, such as
    /// `SQLITE_IOERR_READ`.
    Io(String),
}

impl VfsError {
    pub(crate) fn io(path: &Path, cause: io::Error) -> Self {
        Self::Io(format!("{}: {cause}", path.display()))
    }

    /// The error of a file that was inherited through `fork` (rule 12).
    #[cold]
    pub(crate) fn inherited(path: &Path) -> Self {
        Self::io(path, io::Error::other(INHERITED))
    }

    /// Returns the result code, and the message to log.
    pub(crate) fn into_parts(self, default_code: c_int) -> (c_int, Option<String>) {
        match self {
            Self::Busy => (SQLITE_BUSY, None),
            Self::Coded(code, reason) => (code, Some(reason)),
            Self::Io(reason) => (default_code, Some(reason)),
        }
    }
}

impl From<bufpool::Error> for VfsError {
    fn from(error: bufpool::Error) -> Self {
        let reason = error.to_string();
        match error.kind() {
            ErrorKind::Store(StoreErrorKind::Locked) => Self::Busy,
            ErrorKind::Store(StoreErrorKind::Full) => Self::Coded(SQLITE_FULL, reason),
            ErrorKind::Store(StoreErrorKind::ReadOnly) => Self::Coded(SQLITE_READONLY, reason),
            _ => Self::Io(reason),
        }
    }
}

impl From<StoreError> for VfsError {
    fn from(error: StoreError) -> Self {
        bufpool::Error::from(error).into()
    }
}
