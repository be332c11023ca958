//! Syncing a file, and tracking which log records are still needed until the sync has succeeded.

use std::sync::OnceLock;
use std::sync::atomic::Ordering::{Acquire, Release};
use std::sync::atomic::{AtomicBool, AtomicU64};
use std::time::Instant;

use super::Attachment;
use crate::id::min_lsn;
use crate::stats::Counter;
use crate::sys::sync::Mutex;
use crate::{Error, ErrorKind, PageStore, Result, StoreError, StoreErrorKind};

#[derive(Default)]
pub(super) struct Durability {
    /// Serialises syncs, so that each one sees any earlier failure (rule 6).
    sync_lock: Mutex<()>,
    /// Held while waiting for `sync_lock`, so that its holder can't take it again first. The locks
    /// in a child of `fork` have no fairness of their own.
    turnstile: Mutex<()>,
    failure: OnceLock<Error>,
    unsynced: Mutex<Unsynced>,
    /// Whether the file was abandoned after a failure, so that changes were lost which should have
    /// been durable.
    lost_changes: AtomicBool,
    /// `missed_writes` counts the pages that write-through failed to write, and `retried_writes`
    /// those of them that a later flush has covered.
    missed_writes: AtomicU64,
    retried_writes: AtomicU64,
}

/// The oldest LSNs of changes that are no longer in a frame but are not yet durable. 0 means
/// "none".
#[derive(Default)]
struct Unsynced {
    /// Of the free or truncation in progress.
    removing: u64,
    /// Of the pages written since the last sync began.
    written: u64,
    /// Of the pages that the current sync covers, or that a failed sync covered.
    syncing: u64,
}

impl Attachment {
    pub(crate) fn note_unsynced(&self, rec_lsn: u64) {
        if rec_lsn != 0 {
            let mut unsynced = self.durability.unsynced.lock();
            unsynced.written = min_lsn(unsynced.written, rec_lsn);
        }
    }

    /// Fails if the file has been abandoned, because the changes in its frames were then dropped
    /// unwritten.
    pub(crate) fn oldest_unsynced(&self) -> Result<u64> {
        let unsynced = self.durability.unsynced.lock();
        self.require_open()?;
        Ok(min_lsn(unsynced.removing, min_lsn(unsynced.written, unsynced.syncing)))
    }

    /// Call this before emptying the file's frames, so that a thread which finds a page gone also
    /// finds the file closed.
    pub(crate) fn mark_closed(&self, lost_changes: bool) {
        let _unsynced = self.durability.unsynced.lock();
        self.durability.lost_changes.store(lost_changes, Release);
        self.is_closed.store(true, Release);
    }

    pub(crate) fn lost_changes(&self) -> bool {
        self.durability.lost_changes.load(Acquire)
    }

    /// Whether a write or a sync has ever failed.
    pub(crate) fn has_failed(&self) -> bool {
        self.durability.failure.get().is_some() || self.counters.get(Counter::FailedWrites) > 0
    }

    pub(crate) fn note_missed_write(&self) {
        self.durability.missed_writes.fetch_add(1, Release);
    }

    /// Runs `flush` if write-through has missed a page since the last successful `flush` began.
    pub(crate) fn retry_missed_writes(&self, flush: impl FnOnce() -> Result<()>) -> Result<()> {
        let missed = self.durability.missed_writes.load(Acquire);
        if missed > self.durability.retried_writes.load(Acquire) {
            flush()?;
            self.durability.retried_writes.fetch_max(missed, Release);
        }
        Ok(())
    }

    /// Frees or truncates pages whose changes are logged from `rec_lsn` to `page_lsn`. It flushes
    /// the log first (rule 5). The caller has fenced the pages.
    pub(crate) fn remove_from_store(
        &self,
        rec_lsn: u64,
        page_lsn: u64,
        remove: impl FnOnce(&dyn PageStore) -> Result<(), StoreError>,
    ) -> Result<()> {
        self.durability.unsynced.lock().removing = rec_lsn;
        let outcome = self.flush_log(page_lsn).and_then(|()| self.with_store(None, remove));
        self.note_unsynced(rec_lsn);
        self.durability.unsynced.lock().removing = 0;
        outcome
    }

    pub(crate) fn require_no_failed_sync(&self) -> Result<()> {
        self.durability.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    pub(crate) fn sync(&self) -> Result<()> {
        self.require_open()?;
        let turnstile = self.durability.turnstile.lock();
        let _syncing = self.durability.sync_lock.lock();
        drop(turnstile);
        self.require_no_failed_sync()?;
        {
            let mut unsynced = self.durability.unsynced.lock();
            unsynced.syncing = min_lsn(unsynced.syncing, std::mem::take(&mut unsynced.written));
        }
        let start = Instant::now();
        let outcome =
            self.with_store(None, |store| if self.is_read_only { Ok(()) } else { store.sync() });
        self.counters.syncs.record(start.elapsed());
        self.counters.add(Counter::Syncs, 1);
        match outcome {
            Ok(()) => {
                self.durability.unsynced.lock().syncing = 0;
                Ok(())
            }
            Err(error) => Err(self.after_failed_sync(error)),
        }
    }

    pub(super) fn after_failed_sync(&self, error: Error) -> Error {
        let failure = match error.kind() {
            ErrorKind::Closed | ErrorKind::Store(StoreErrorKind::Full) => return error,
            ErrorKind::Store(StoreErrorKind::SyncFailed) => error,
            _ => Error::new(
                ErrorKind::Store(StoreErrorKind::SyncFailed),
                format!(
                    "a sync failed, so writes may be lost; abandon the file and recover it ({error})"
                ),
            ),
        };
        self.durability.failure.get_or_init(|| failure.at(&self.path, None)).clone()
    }
}
