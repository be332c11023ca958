//! The interface of the key-value store.

use std::fs::File;
use std::io;
use std::path::Path;

use bufpool::{BufferPool, PageFile, PageFileOptions, PageStore, PoolFile};

use crate::checkpointer::Mode;
use crate::journal::Journal;
use crate::log::{Log, LogFile};
use crate::scan::Scan;
use crate::tree::{self, MAX_KEY, MAX_VALUE, PAGE_SIZE};

/// The size of a new store's log. It bounds the work of recovery. A larger log makes checkpoints
/// rarer, so that each write of a page covers more changes.
pub(crate) const LOG_CAPACITY: u64 = 64 << 20;

/// The number of leaves that [`Store::put_all`] reads together. That keeps a disk's queue full.
const PUT_BATCH: usize = 128;

/// An ordered map that any number of threads can use at once. Keys have up to [`MAX_KEY`] bytes,
/// and values have up to [`MAX_VALUE`] bytes.
///
/// A change is atomic and immediately visible, and it is durable after the next
/// [`sync`](Self::sync). A crash keeps all changes up to some point in time, and none after that
/// point. If a change returns an error, it was not made.
pub(crate) struct Store {
    pub(crate) journal: Journal,
    /// The number of pages that recovery freed because they were allocated but not part of the
    /// tree.
    pub(crate) orphans: usize,
}

impl Store {
    /// Opens the store in `directory` and recovers it if necessary. If there is no store yet, this
    /// creates one.
    pub(crate) fn open(pool: &BufferPool, directory: &Path) -> io::Result<Self> {
        Self::open_with(pool, directory, Self::page_options())
    }

    /// Like [`open`](Self::open), with [options](Self::page_options) such as direct I/O.
    pub(crate) fn open_with(
        pool: &BufferPool,
        directory: &Path,
        options: PageFileOptions,
    ) -> io::Result<Self> {
        // The page file's lock also keeps other processes away from the log.
        let pages = options.open_or_create(directory.join("pages"))?;
        let mut options = File::options();
        let log = options.read(true).write(true).create(true).open(directory.join("log"))?;
        // Sync the directory, so that the log's directory entry survives a crash.
        File::open(directory)?.sync_all()?;
        Self::open_files(pool, pages, Box::new(log), LOG_CAPACITY, Mode::Background)
    }

    pub(crate) fn page_options() -> PageFileOptions {
        PageFile::options().page_size(PAGE_SIZE).application(u32::from_be_bytes(*b"kvex"), 1)
    }

    pub(crate) fn open_files(
        pool: &BufferPool,
        pages: PageFile,
        mut log: Box<dyn LogFile>,
        log_capacity: u64,
        checkpoints: Mode,
    ) -> io::Result<Self> {
        // Opening ends with a checkpoint, so a file without pages has never been in use.
        if pages.page_count() == 0 {
            Log::format(&mut *log, log_capacity)?;
        }
        let journal = Journal::recover(pool, pages, log, checkpoints)?;
        tree::create_if_missing(&journal)?;
        let orphans = tree::free_orphans(&journal.file)?;
        journal.checkpointer.checkpoint()?;
        Ok(Self { journal, orphans })
    }

    pub(crate) fn get(&self, key: &[u8]) -> io::Result<Option<Vec<u8>>> {
        self.get_with(key, <[u8]>::to_vec)
    }

    /// Calls `read` with the value, without copying it. The value's page is latched meanwhile, so
    /// `read` must not use the store.
    pub(crate) fn get_with<T>(
        &self,
        key: &[u8],
        read: impl FnOnce(&[u8]) -> T,
    ) -> io::Result<Option<T>> {
        Ok(tree::get(self.file(), key, read)?)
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

    /// Puts each of `entries` in turn, and stops at the first error. It is no more atomic than
    /// single puts are, but it reads the leaves that are not in the pool together.
    pub(crate) fn put_all(
        &self,
        entries: &[(impl AsRef<[u8]>, impl AsRef<[u8]>)],
    ) -> io::Result<()> {
        for batch in entries.chunks(PUT_BATCH) {
            tree::prefetch(self.file(), batch[1..].iter().map(|(key, _)| key.as_ref()));
            batch.iter().try_for_each(|(key, value)| self.put(key.as_ref(), value.as_ref()))?;
        }
        Ok(())
    }

    /// Returns whether the key was there.
    pub(crate) fn delete(&self, key: &[u8]) -> io::Result<bool> {
        tree::delete(&self.journal, key)
    }

    /// Returns the entries whose keys are at least `from` and less than `end`.
    pub(crate) fn scan(&self, from: &[u8], end: Option<&[u8]>) -> Scan<'_> {
        Scan::new(self.file(), from, end)
    }

    /// Makes every change so far durable. It writes only the log.
    pub(crate) fn sync(&self) -> io::Result<()> {
        self.journal.log.flush()
    }

    /// Writes the dirty pages and truncates the log. The store also does this in the background as
    /// the log fills up.
    pub(crate) fn checkpoint(&self) -> io::Result<()> {
        self.journal.checkpointer.checkpoint()
    }

    /// Takes a checkpoint and closes the store, so that the next open has nothing to recover.
    /// Unlike dropping the store, this reports errors.
    pub(crate) fn close(self) -> io::Result<()> {
        self.journal.checkpointer.wait();
        self.checkpoint()?;
        Ok(self.file().close()?)
    }

    pub(crate) fn file(&self) -> &PoolFile {
        &self.journal.file
    }
}
