//! What the store's users see.

use std::fs::File;
use std::io;
use std::path::Path;

use bufpool::{BufferPool, PageFile, PageFileOptions, PageStore, PoolFile};

use crate::journal::Journal;
use crate::log::{Log, LogFile};
use crate::scan::Scan;
use crate::tree::{self, MAX_KEY, MAX_VALUE, PAGE_SIZE};

/// Bounds the work of recovery, and so sets the pace of checkpoints.
const LOG_CAPACITY: u64 = 16 << 20;

/// An ordered map from keys of up to [`MAX_KEY`] bytes to values of up to [`MAX_VALUE`], for any number
/// of threads.
///
/// A change is atomic, visible at once, and durable after the next [`sync`](Self::sync). A crash keeps
/// all changes up to some point, and none after it. A change that returns an error was not made.
pub(crate) struct Store {
    pub(crate) journal: Journal,
    /// How many pages recovery found allocated but unused.
    pub(crate) orphans: usize,
}

impl Store {
    /// Opens the store in `directory`, recovering it if need be, or starts one there.
    pub(crate) fn open(pool: &BufferPool, directory: &Path) -> io::Result<Self> {
        // This takes the lock that keeps other processes from the log too.
        let pages = Self::page_options().open_or_create(directory.join("pages"))?;
        let mut options = File::options();
        let log = options.read(true).write(true).create(true).open(directory.join("log"))?;
        // The log's name has to survive a crash too.
        File::open(directory)?.sync_all()?;
        Self::open_files(pool, pages, Box::new(log), LOG_CAPACITY)
    }

    pub(crate) fn page_options() -> PageFileOptions {
        PageFile::options().page_size(PAGE_SIZE).application(u32::from_be_bytes(*b"kvex"), 1)
    }

    pub(crate) fn open_files(
        pool: &BufferPool,
        pages: PageFile,
        mut log: Box<dyn LogFile>,
        log_capacity: u64,
    ) -> io::Result<Self> {
        // Opening ends with a checkpoint, so a file without pages has never been in use.
        if pages.page_count() == 0 {
            Log::format(&mut *log, log_capacity)?;
        }
        let journal = Journal::recover(pool, pages, log)?;
        tree::create_if_missing(&journal)?;
        let orphans = tree::free_orphans(&journal.file)?;
        journal.checkpoint()?;
        Ok(Self { journal, orphans })
    }

    pub(crate) fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        Ok(tree::get(self.file(), key)?)
    }

    pub(crate) fn put(&self, key: &[u8], value: &[u8]) -> io::Result<()> {
        for (what, len, limit) in [("key", key.len(), MAX_KEY), ("value", value.len(), MAX_VALUE)] {
            if len > limit {
                let message = format!("a {what} has at most {limit} bytes, not {len}");
                return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
            }
        }
        tree::put(&self.journal, key, value)
    }

    /// Returns whether the key was there.
    pub(crate) fn delete(&self, key: &[u8]) -> io::Result<bool> {
        tree::delete(&self.journal, key)
    }

    /// The entries from `from` on, up to but without `end`.
    pub(crate) fn scan(&self, from: &[u8], end: Option<&[u8]>) -> Scan<'_> {
        Scan::new(self.file(), from, end)
    }

    /// Makes every change so far durable. It writes only the log.
    pub(crate) fn sync(&self) -> io::Result<()> {
        self.journal.log.flush()
    }

    /// Writes the changed pages and cuts the log. The store also does this itself as the log fills.
    pub(crate) fn checkpoint(&self) -> io::Result<()> {
        self.journal.checkpoint()
    }

    /// Leaves nothing to recover, and reports what dropping the store can't.
    pub(crate) fn close(self) -> io::Result<()> {
        self.checkpoint()?;
        Ok(self.file().close()?)
    }

    pub(crate) fn file(&self) -> &PoolFile {
        &self.journal.file
    }
}
