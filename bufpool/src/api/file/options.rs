//! The choices that are fixed when a file is attached.

use std::fmt;
use std::sync::Arc;

use crate::WriteAheadLog;

/// Options for [`BufferPool::attach_with`](crate::BufferPool::attach_with).
#[derive(Clone, Default)]
#[must_use]
pub struct FileOptions {
    pub(crate) log: Option<Arc<dyn WriteAheadLog>>,
    pub(crate) write_through: bool,
    pub(crate) read_ahead: Option<bool>,
}

impl FileOptions {
    /// The default options: the file has no log, and the pool decides when dirty pages are written
    /// back.
    pub fn new() -> Self {
        Self::default()
    }

    /// Sets the write-ahead log, which the pool flushes before it writes this file's pages. Several
    /// files may share one log.
    pub fn log(mut self, log: Arc<dyn WriteAheadLog>) -> Self {
        self.log = Some(log);
        self
    }

    /// Sets whether a changed page is written, but not synced, as soon as its guard is dropped. If
    /// that write fails, the page stays dirty, the pool [keeps the
    /// error](crate::BufferPool::take_background_error), and the next
    /// [`sync`](crate::PoolFile::sync) either writes the page or fails.
    ///
    /// Dropping a guard or a pin that came from an asynchronous request does not block. An I/O
    /// thread writes the page soon afterwards, and at the latest the next `sync` does.
    pub fn write_through(mut self, on: bool) -> Self {
        self.write_through = on;
        self
    }

    /// Sets whether the pool detects sequential requests and reads ahead of them. By default it
    /// does so if the store [prefers it](crate::PageStore::prefers_read_ahead), as a file with
    /// direct I/O does.
    ///
    /// It serves [`read`](crate::PoolFile::read), [`write`](crate::PoolFile::write),
    /// [`pin`](crate::PoolFile::pin) and [`read_many`](crate::PoolFile::read_many), and so
    /// [`ByteFile`](crate::ByteFile) too. A page that can't be read ahead fails no request but its
    /// own. [`prefetch`](crate::PoolFile::prefetch) and [`scan`](crate::PoolFile::scan) read ahead
    /// whatever this option says.
    pub fn read_ahead(mut self, on: bool) -> Self {
        self.read_ahead = Some(on);
        self
    }
}

impl fmt::Debug for FileOptions {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("FileOptions")
            .field("log", &self.log.is_some())
            .field("write_through", &self.write_through)
            .field("read_ahead", &self.read_ahead)
            .finish()
    }
}
