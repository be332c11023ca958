//! What a store can fail with.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

/// The result of a store operation.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kinds of [`Error`], for callers that react to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The file does not exist.
    NotFound,
    /// The file exists, and creating never overwrites.
    AlreadyExists,
    /// The file is open elsewhere, in this process or another, and stayed so for 250 ms.
    Locked,
    /// The file belongs to another program.
    NotAPageFile,
    /// The file needs a later version of this library.
    NewerFormat,
    /// The file's page size is not the one asked for.
    PageSizeMismatch,
    /// An option or an argument is outside its limits.
    InvalidInput,
    /// The store or the system cannot do this.
    Unsupported,
    /// The store was opened for reading only.
    ReadOnly,
    /// The page is past the end of the store.
    OutOfRange,
    /// The page is free.
    NotAllocated,
    /// The stored bytes are damaged.
    Corrupt,
    /// The disk, a quota or a size limit is exhausted. Try again once there is room.
    Full,
    /// A sync has failed, now or earlier. This open store no longer reads, writes or syncs.
    SyncFailed,
    /// Any other failure of the operating system or the device.
    Io,
}

/// A failed store operation: its [kind](Self::kind), and the file and page where known.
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
    /// An error whose `message` says what is wrong and what to do.
    pub fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        let message = message.into();
        Self(Box::new(Details { kind, message, path: None, page: None, cause: None }))
    }

    /// Names the file.
    #[must_use]
    pub fn with_path(mut self, path: impl Into<PathBuf>) -> Self {
        self.0.path = Some(path.into());
        self
    }

    /// Names the page.
    #[must_use]
    pub fn with_page(mut self, page: u64) -> Self {
        self.0.page = Some(page);
        self
    }

    /// Names the file, unless the error is about another.
    pub(crate) fn or_path(self, path: &Path) -> Self {
        if self.path().is_some() { self } else { self.with_path(path) }
    }

    pub(crate) fn with_kind(mut self, kind: ErrorKind) -> Self {
        self.0.kind = kind;
        self
    }

    /// Puts `summary` first, and the message so far in brackets.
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

    /// What went wrong.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// The file concerned.
    pub fn path(&self) -> Option<&Path> {
        self.0.path.as_deref()
    }

    /// The page concerned.
    pub fn page(&self) -> Option<u64> {
        self.0.page
    }

    /// The operating system's error, if one is behind this. Its text is part of the message.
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

/// Keeps the message, and the system's kind of error if there is one.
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
