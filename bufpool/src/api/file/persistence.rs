//! Checkpoints, backups and the redo point, and closing a file.

use std::ops::RangeBounds;
use std::path::Path;

use super::page_range;
use crate::engine::Caller;
use crate::{ErrorKind, PoolFile, Result};

/// # Durability
impl PoolFile {
    /// Writes and syncs every change that was made before this call. Readers and writers continue
    /// meanwhile. The checkpoint waits only for the write guards that are held when it begins.
    ///
    /// # Errors
    /// - [`Store`](ErrorKind::Store) or [`Log`](ErrorKind::Log) if a write failed. The pages stay
    ///   dirty, and the call can be repeated. A failed sync, however, is final:
    ///   [`abandon`](Self::abandon) the file and recover it.
    /// - [`Poisoned`](ErrorKind::Poisoned), [`HeldBack`](ErrorKind::HeldBack) or
    ///   [`WouldDeadlock`](ErrorKind::WouldDeadlock) if a page had to be skipped because it is
    ///   poisoned, has a no-steal pin from a [`Transaction`](crate::Transaction) or from
    ///   [`hold_back`](crate::WriteGuard::hold_back), or has this thread's write guard. The error
    ///   names the first such page, and all other pages have been written and synced. The skipped
    ///   page's earlier changes are not durable either. `HeldBack` is returned only if nothing else
    ///   is wrong, so an engine that keeps its log from the [redo point](Self::redo_point) may
    ///   treat it as success.
    /// - [`Closed`](ErrorKind::Closed) if the file was closed or abandoned before or during the
    ///   call.
    /// - [`InUse`](ErrorKind::InUse) if this thread holds any guard, and another thread's write
    ///   guard is not dropped within the pool's [timeout](crate::PoolBuilder::wait_timeout). Once
    ///   a pool has given out a [guard that is `Send`](crate::SendReadGuard), every thread counts
    ///   as holding one.
    pub fn checkpoint(&self) -> Result<()> {
        self.engine().checkpoint(self.attachment(), Caller::Thread)
    }

    /// Writes every dirty page to the store, without a sync.
    ///
    /// # Errors
    /// The same as for [`checkpoint`](Self::checkpoint).
    pub fn flush(&self) -> Result<()> {
        self.flush_range(..)
    }

    /// Writes `page` to the store if it is dirty, without a sync.
    ///
    /// # Errors
    /// The same as for [`checkpoint`](Self::checkpoint).
    pub fn flush_page(&self, page: u64) -> Result<()> {
        self.flush_range(page..=page)
    }

    /// Writes the dirty pages among `pages` to the store, without a sync.
    ///
    /// # Errors
    /// The same as for [`checkpoint`](Self::checkpoint).
    pub fn flush_range(&self, pages: impl RangeBounds<u64>) -> Result<()> {
        self.engine().flush(self.attachment(), page_range(pages))
    }

    /// Makes durable the pages that have been written to the store so far. It writes no dirty page,
    /// unless a [write-through](crate::FileOptions::write_through) has failed, in which case it
    /// flushes the file first. It also writes the pages whose write-through a task has left to an
    /// I/O thread.
    ///
    /// # Errors
    /// If this sync or an earlier one has failed, or if the flush fails.
    pub fn sync(&self) -> Result<()> {
        self.engine().sync(self.attachment())
    }

    /// Copies the file to the new file `path`, while other threads read, write and checkpoint it.
    ///
    /// The copy opens as the file would after a crash at one instant during this call. It is made
    /// from the store, so it evicts nothing and does not include dirty pages: call
    /// [`checkpoint`](Self::checkpoint) first. If the file has a log, get the [redo
    /// point](Self::redo_point) before this call. Afterwards, save with the copy every record from
    /// that point to the log's durable end.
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
    /// If `path` exists or can't be written, a page is damaged, a sync of the file has failed, or
    /// the store [can't be backed up](crate::PageStore::backup). There is then no copy.
    pub fn backup(&self, path: impl AsRef<Path>) -> Result<()> {
        let file = self.attachment();
        file.require_no_failed_sync()?;
        file.with_store(None, |store| store.backup(path.as_ref()))
    }

    /// The lowest LSN that recovery of this file could need. The log may be truncated up to this
    /// point, unless another file that shares the log has a lower one.
    ///
    /// It is the oldest recLSN, that is, the LSN of the oldest change that has not been written and
    /// synced. If there is no such change, it is the first LSN that is not durable in the log yet.
    /// This relies on each change being logged while its page's write guard is held. During
    /// recovery, it reflects only the records replayed so far.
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

    /// Checkpoints the file, frees its frames and drops the store, which releases its file lock.
    /// Calls on every clone then fail with [`Closed`](ErrorKind::Closed).
    ///
    /// # Errors
    /// [`InUse`](ErrorKind::InUse) if the file has guards or pins, and otherwise the same as for
    /// [`checkpoint`](Self::checkpoint). The file then stays open.
    pub fn close(&self) -> Result<()> {
        self.engine().close(self.attachment())
    }

    /// Like [`close`](Self::close), but writes nothing, so the store is left as it would be after a
    /// crash. Use it for a dropped table, a temporary file, or a store whose sync has failed.
    ///
    /// # Errors
    /// If the file has guards or pins, or is already closed.
    pub fn abandon(&self) -> Result<()> {
        self.engine().abandon(self.attachment())
    }
}
