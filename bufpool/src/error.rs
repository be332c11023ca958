//! The errors of a pool.

use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{fmt, io};

use crate::{StoreError, StoreErrorKind};

/// The result of an operation on a pool.
pub type Result<T, E = Error> = std::result::Result<T, E>;

/// The kinds of [`Error`], for callers that react to them.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The store refused the call or failed: for example, the page is out of range or damaged, the
    /// disk is full, or a sync failed.
    Store(StoreErrorKind),
    /// The write-ahead log could not be flushed, so nothing that depends on it was written.
    Log,
    /// An option or an argument is outside its limits.
    InvalidInput,
    /// The operating system refused to provide memory or a thread.
    OutOfResources,
    /// A miss timed out because every frame stayed pinned or latched.
    Exhausted,
    /// The file has been closed or abandoned, or the handle was inherited through `fork`.
    Closed,
    /// The call conflicts with a guard or a pin, or the store is already attached.
    InUse,
    /// The thread would have had to wait for a guard that it holds itself.
    WouldDeadlock,
    /// The page may be half changed, because a thread panicked while it held the page's write guard
    /// or a no-steal pin, or because a rollback of the page failed.
    Poisoned,
    /// The page was not written, because it has a no-steal pin. See
    /// [`Transaction`](crate::Transaction) and [`hold_back`](crate::WriteGuard::hold_back).
    HeldBack,
    /// The replacement policy panicked. The pool goes on without it, and misses more often.
    Policy,
}

/// The error of a failed operation. It has a [kind](Self::kind), and names the file and the page if
/// it concerns one.
///
/// ```
/// use bufpool::{ErrorKind, StoreErrorKind};
///
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// let error = file.read(7).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Store(StoreErrorKind::OutOfRange));
/// assert_eq!((error.path(), error.page()), (Some(file.path()), Some(7)));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug)]
pub struct Error(Box<Details>);

#[derive(Clone, Debug)]
struct Details {
    kind: ErrorKind,
    path: Option<PathBuf>,
    page: Option<u64>,
    cause: Cause,
}

#[derive(Clone, Debug)]
enum Cause {
    Own(String),
    Store(StoreError),
    Log(Arc<io::Error>),
}

impl Error {
    fn caused_by(kind: ErrorKind, cause: Cause) -> Self {
        Self(Box::new(Details { kind, path: None, page: None, cause }))
    }

    #[cold]
    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self::caused_by(kind, Cause::Own(message.into()))
    }

    pub(crate) fn of_log(cause: io::Error) -> Self {
        Self::caused_by(ErrorKind::Log, Cause::Log(Arc::new(cause)))
    }

    pub(crate) fn of_spawn(cause: io::Error) -> Self {
        Self::new(ErrorKind::OutOfResources, format!("cannot start a thread: {cause}"))
    }

    /// Names the file and the page, unless the cause does.
    pub(crate) fn at(mut self, path: &Path, page: Option<u64>) -> Self {
        self.0.path.get_or_insert_with(|| path.to_owned());
        self.0.page = self.0.page.or(page);
        self
    }

    /// Adds to the message of one of the pool's own errors.
    pub(crate) fn with_consequence(mut self, consequence: &str) -> Self {
        if let Cause::Own(message) = &mut self.0.cause {
            *message = format!("{message}; {consequence}");
        }
        self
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

    /// The underlying error of the operating system or of the log, if there is one. Its text is
    /// already part of this error's message.
    pub fn io_error(&self) -> Option<&io::Error> {
        match &self.0.cause {
            Cause::Own(_) => None,
            Cause::Store(cause) => cause.io_error(),
            Cause::Log(cause) => Some(cause),
        }
    }
}

impl From<StoreError> for Error {
    fn from(cause: StoreError) -> Self {
        let (path, page) = (cause.path().map(Path::to_owned), cause.page());
        Self(Box::new(Details {
            kind: ErrorKind::Store(cause.kind()),
            path,
            page,
            cause: Cause::Store(cause),
        }))
    }
}

impl From<Error> for io::Error {
    fn from(error: Error) -> Self {
        let kind = match (&error.0.cause, error.kind()) {
            (Cause::Log(cause), _) => cause.kind(),
            (Cause::Store(cause), _) => Self::from(cause.clone()).kind(),
            (_, ErrorKind::Store(kind)) => Self::from(StoreError::new(kind, "")).kind(),
            (_, ErrorKind::InvalidInput) => io::ErrorKind::InvalidInput,
            _ => io::ErrorKind::Other,
        };
        Self::new(kind, error)
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let message = match &self.0.cause {
            Cause::Own(message) => message.clone(),
            Cause::Store(cause) => {
                let mut cause = cause.clone();
                if let Some(path) = self.path() {
                    cause = cause.with_path(path);
                }
                return self.page().into_iter().fold(cause, StoreError::with_page).fmt(f);
            }
            Cause::Log(cause) => format!("the log could not be flushed: {cause}"),
        };
        if let Some(path) = self.path() {
            write!(f, "{}: ", path.display())?;
        }
        if let Some(page) = self.page() {
            write!(f, "page {page}: ")?;
        }
        f.write_str(&message)
    }
}

impl std::error::Error for Error {}
