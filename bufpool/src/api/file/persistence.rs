//! Making changes last, and leaving the pool.

use std::ops::RangeBounds;
use std::path::Path;

use super::page_range;
use crate::{ErrorKind, PoolFile, Result};

/// # Durability
impl PoolFile {
    /// Makes durable all that was changed before this call. Readers and writers go on meanwhile; it
    /// waits only for write guards that are held as it begins.
    ///
    /// # Errors
    /// - [`Store`](ErrorKind::Store) or [`Log`](ErrorKind::Log) if a write failed. The pages stay dirty,
    ///   and the call can be repeated, unless it was the sync that failed: that is final.
    /// - After the other pages have been written and synced, the first that could not be: it is
    ///   [`Poisoned`](ErrorKind::Poisoned) or [`HeldBack`](ErrorKind::HeldBack), or this thread holds its
    ///   write guard ([`WouldDeadlock`](ErrorKind::WouldDeadlock)). `HeldBack` is reported only if
    ///   nothing else is wrong, so an engine that keeps its log from the [redo point](Self::redo_point)
    ///   may take it for success. Such a page's earlier changes are not durable either.
    /// - [`Closed`](ErrorKind::Closed) if the file was closed or abandoned, also during the call.
    /// - A thread that holds any guard waits for other writers only until the pool's
    ///   [timeout](crate::PoolBuilder::wait_timeout), and then gets [`InUse`](ErrorKind::InUse).
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint(self.attachment())
    }

    /// Writes every dirty page to the store, without a sync.
    ///
    /// # Errors
    /// As for [`checkpoint`](Self::checkpoint).
    pub fn flush(&self) -> Result<()> {
        self.flush_range(..)
    }

    /// Writes `page` to the store if it is dirty, without a sync.
    ///
    /// # Errors
    /// As for [`checkpoint`](Self::checkpoint).
    pub fn flush_page(&self, page: u64) -> Result<()> {
        self.flush_range(page..=page)
    }

    /// Writes the dirty ones among `pages` to the store, without a sync.
    ///
    /// # Errors
    /// As for [`checkpoint`](Self::checkpoint).
    pub fn flush_range(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().flush(self.attachment(), page_range(pages))
    }

    /// Makes durable what has been written to the store so far. It writes no page, unless
    /// [write-through](crate::FileOptions::write_through) has failed to: then it flushes first.
    ///
    /// # Errors
    /// If the sync fails, now or earlier, or that flush does.
    pub fn sync(&self) -> Result<()> {
        self.engine().sync(self.attachment())
    }

    /// Copies the file to the new file `path`, while other threads read, write and checkpoint it.
    ///
    /// The copy opens as the file would after a crash at one instant of this call. It goes from store
    /// to store: it evicts nothing, and writes no dirty page, so [`checkpoint`](Self::checkpoint) first.
    /// With a log, ask for the [redo point](Self::redo_point) before the call, and keep with the copy
    /// every record from there to the log's durable end after the call.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// # let copy = directory.path().join("copy");
    /// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// file.allocate()?[0] = 1;
    /// file.checkpoint()?;
    /// file.backup(&copy)?;
    /// assert_eq!(pool.attach(bufpool::PageFile::open(&copy)?)?.read(0)?[0], 1);
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// If `path` exists or can't be written, a page is damaged, a sync of the file has failed, or the
    /// store [can't be backed up](crate::PageStore::backup). There is then no copy.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let file = self.attachment();
        file.require_no_failed_sync()?;
        file.with_store(None, |store| store.backup(path.as_ref()))
    }

    /// The lowest LSN that recovery of this file could need. Records below it may be cut from the log.
    ///
    /// It is the first change to any page that has not been synced since, or else the first LSN that is
    /// not durable yet. This relies on each change being logged while its page's write guard is held.
    /// During recovery it knows only of the records replayed so far.
    ///
    /// It need not be the LSN of any record: keep every record whose LSN is at least this.
    ///
    /// # Errors
    /// If the file is closed, or has no [log](crate::FileOptions::log).
    pub fn redo_point(&self) -> Result<u64> {
        let file = self.attachment();
        if !file.is_logged {
            return Err(file.error(
                ErrorKind::InvalidInput,
                None,
                "it has no log; attach it with one",
            ));
        }
        self.engine().redo_point(file)
    }

    /// Checkpoints, frees the file's frames and drops the store, which unlocks it. Every clone then
    /// answers [`Closed`](ErrorKind::Closed).
    ///
    /// # Errors
    /// [`InUse`](ErrorKind::InUse) while guards or pins exist, or as for [`checkpoint`](Self::checkpoint).
    /// The file then stays open.
    pub fn close(&self) -> Result<()> {
        self.engine().close(self.attachment())
    }

    /// As [`close`](Self::close), but writes nothing: for dropped tables, temporary files and a store
    /// whose sync has failed. The store is left as after a crash.
    ///
    /// # Errors
    /// While guards or pins exist, or if the file is closed.
    pub fn abandon(&self) -> Result<()> {
        self.engine().abandon(self.attachment())
    }
}
