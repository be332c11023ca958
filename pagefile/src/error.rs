//! The error type of the stores.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// The result of a store operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The category of an [`Error`], for callers that handle some failures differently from others.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The file does not exist.
    NotFound,
    /// The file already exists. Creating a file never replaces an existing one.
    AlreadyExists,
    /// The file is open elsewhere, in this process or in another, and its lock was not released
    /// within 250 ms.
    Locked,
    /// The file is not a page file, or it was created with another application id.
    NotAPageFile,
    /// The file needs a later version of this library, or of the application.
    NewerFormat,
    /// The file's page size differs from the page size in the options.
    PageSizeMismatch,
    /// An option or an argument is outside its limits.
    InvalidInput,
    /// The store, the OS or the file system does not support the operation or the option.
    Unsupported,
    /// The store was opened for reading only.
    ReadOnly,
    /// The page is past the end of the store.
    OutOfRange,
    /// The page is free.
    NotAllocated,
    /// The bytes on the disk are damaged. For example, a checksum does not match.
    Corrupt,
    /// The disk is full, or a quota or a file size limit has been reached. The call can be repeated
    /// once there is free space.
    Full,
    /// A sync has failed, in this call or in an earlier one, so recent writes may be lost. The open
    /// store now refuses every read, write and sync. Reopen the file and recover.
    SyncFailed,
    /// Any other failure of the operating system or the device.
    Io,
}

/// The error of a store operation. It has a [kind](Self::kind) and a message, and it names the file
/// and the page if they are known.
///
/// ```
/// use pagefile::{Error, ErrorKind};
///
/// let error = Error::new(ErrorKind::Corrupt, "bad magic").with_path("index").with_page(7);
/// assert_eq!(error.to_string(), "index: page 7: bad magic");
/// assert_eq!(std::io::Error::from(error).kind(), std::io::ErrorKind::InvalidData);
/// ```
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    path: Option<PathBuf>,
    page: Option<u64>,
    cause: Option<Arc<io::Error>>,
}

impl Error {
    /// Creates an error. The `message` should say what is wrong and what the user can do about it.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, path: None, page: None, cause: None }))
    }

    /// Sets the path of the file that the error concerns.
    #[must_use]
    pub fn with_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.path = Some(path.into());
        self
    }

    /// Sets the number of the page that the error concerns.
    #[must_use]
    pub fn with_page(mut self, page: u64) -> Self {
        self.0.page = Some(page);
        self
    }

    /// Sets the path, unless the error already has one.
    pub(crate) fn or_path(self, path: &Path) -> Self {
        if self.path().is_some() { self } else { self.with_path(path) }
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Starts the message with `summary`, and puts the old message after it in parentheses.
    pub(crate) fn context(mut self, summary: &str) -> Self {
        self.0.message = format!("{summary} ({})", self.0.message);
        self
    }

    pub(crate) fn locked() -> Self {
        let message = "the file is in use, in this process or another: close it there first";
        Self::new(ErrorKind::Locked, message)
    }

    pub(crate) fn already_exists() -> Self {
        Self::new(ErrorKind::AlreadyExists, "the file already exists: open it, or remove it first")
    }

    /// Returns the category of the error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Returns the path of the file that the error concerns, if it is known.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// Returns the number of the page that the error concerns, if it is known.
    pub fn page(&self) -> Option<u64> {
        self.0.page
    }

    /// Returns the OS error that caused this error, if there is one. The message already includes
    /// the text of the OS error.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.cause.as_deref()
    }
}

impl From<io::Error> for Error {
    fn from(cause: io::Error) -> Self {
        use io::ErrorKind as Os;
        let kind = match cause.kind() {
            Os::NotFound => ErrorKind::NotFound,
            Os::AlreadyExists => ErrorKind::AlreadyExists,
            Os::StorageFull | Os::QuotaExceeded | Os::FileTooLarge => ErrorKind::Full,
            _ => ErrorKind::Io,
        };
        let mut error = Self::new(kind, cause.to_string());
        error.0.cause = Some(Arc::new(cause));
        error
    }
}

/// Keeps the message. If an OS error was the cause, the result has the kind of that OS error.
impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        use io::ErrorKind as Os;
        let kind = match error.kind() {
            ErrorKind::NotFound => Os::NotFound,
            ErrorKind::AlreadyExists => Os::AlreadyExists,
            ErrorKind::Locked => Os::ResourceBusy,
            ErrorKind::InvalidInput | ErrorKind::PageSizeMismatch => Os::InvalidInput,
            ErrorKind::Corrupt | ErrorKind::NotAPageFile | ErrorKind::NewerFormat => {
                Os::InvalidData
            }
            ErrorKind::Unsupported => Os::Unsupported,
            ErrorKind::Full => Os::StorageFull,
            _ => Os::Other,
        };
        Self::new(error.io_error().map_or(kind, Self::kind), error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(path) = self.path() {
            write!(f, "{}: ", path.display())?;
        }
        if let Some(page) = self.page() {
            write!(f, "page {page}: ")?;
        }
        f.write_str(&self.0.message)
    }
}

impl std::error::Error for Error {}
