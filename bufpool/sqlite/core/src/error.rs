//! The errors of the VFS, and their conversion to SQLite's result codes.

use std::ffi::c_int;
use std::io;
use std::path::Path;

use bufpool::os::INHERITED;
use bufpool::{ErrorKind, StoreError, StoreErrorKind};

use crate::sys::{SQLITE_BUSY, SQLITE_FULL, SQLITE_READONLY};

pub(crate) type Result<T> = std::result::Result<T, VfsError>;

#[derive(Clone, Debug)]
pub(crate) struct VfsError {
    /// Without a code, the method that failed uses its own, such as `SQLITE_IOERR_READ`.
    pub(crate) code: Option<c_int>,
    /// What is written to SQLite's error log.
    pub(crate) reason: Option<Box<str>>,
    pub(crate) errno: Option<c_int>,
}

impl VfsError {
    /// Somebody else has the lock.
    pub(crate) const BUSY: Self = Self { code: Some(SQLITE_BUSY), reason: None, errno: None };

    #[cold]
    pub(crate) fn new(path: &Path, reason: &str) -> Self {
        let reason = Some(format!("{}: {reason}", path.display()).into());
        Self { code: None, reason, errno: None }
    }

    #[cold]
    pub(crate) fn io(path: &Path, cause: io::Error) -> Self {
        Self { errno: cause.raw_os_error(), ..Self::new(path, &cause.to_string()) }
    }

    /// Like [`io`](Self::io), for a write. A full disk has its own code.
    #[cold]
    pub(crate) fn of_write(path: &Path, cause: io::Error) -> Self {
        StoreError::from(cause).with_path(path).into()
    }

    /// The error of a file that was inherited through `fork` (rule 12).
    pub(crate) fn inherited(path: &Path) -> Self {
        Self::new(path, INHERITED)
    }

    pub(crate) fn with_code(self, code: c_int) -> Self {
        Self { code: Some(code), ..self }
    }

    pub(crate) fn is_busy(&self) -> bool {
        self.code == Some(SQLITE_BUSY)
    }
}

impl From<bufpool::Error> for VfsError {
    #[cold]
    fn from(error: bufpool::Error) -> Self {
        let errno = error.io_error().and_then(io::Error::raw_os_error);
        // SQLite's own VFS does not count a quota or a limit on the file's size as a full disk.
        let is_out_of_space = errno.is_none_or(|errno| errno == libc::ENOSPC);
        let code = match error.kind() {
            ErrorKind::Store(StoreErrorKind::Locked) => return Self::BUSY,
            ErrorKind::Store(StoreErrorKind::Full) if is_out_of_space => Some(SQLITE_FULL),
            ErrorKind::Store(StoreErrorKind::ReadOnly) => Some(SQLITE_READONLY),
            _ => None,
        };
        Self { code, reason: Some(error.to_string().into()), errno }
    }
}

impl From<StoreError> for VfsError {
    fn from(error: StoreError) -> Self {
        bufpool::Error::from(error).into()
    }
}
