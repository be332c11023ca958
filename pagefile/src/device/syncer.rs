//! Syncing a file. Concurrent threads share one sync, and the first failure is final.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::backend::Backend;
use crate::os::Mutex;
use crate::{Error, ErrorKind, Result};

/// Numbers the syncs of one file from 1, and runs them one at a time.
#[derive(Default)]
pub(crate) struct Syncer {
    /// The kernel reports a write-back error only once, so a failure must be recorded before the
    /// next sync starts.
    sync_lock: Mutex<()>,
    /// Held while waiting for `sync_lock`, so that its holder can't take it again first. The locks
    /// in a child of `fork` have no fairness of their own.
    turnstile: Mutex<()>,
    started: AtomicU64,
    finished: AtomicU64,
    failure: OnceLock<Error>,
}

impl Syncer {
    /// Returns the number of the first sync that will cover every write that has finished by now.
    pub(crate) fn next(&self) -> u64 {
        self.started.load(SeqCst) + 1
    }

    /// Returns the number of the last sync that succeeded.
    pub(crate) fn finished(&self) -> u64 {
        self.finished.load(SeqCst)
    }

    /// Returns an error if any sync has failed.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Records `cause` as a permanent failure, and returns the error that callers get from now on.
    pub(crate) fn fail(&self, cause: Error) -> Error {
        let advice = "a sync failed, so recent writes may be lost; reopen the file and recover";
        self.failure.get_or_init(|| cause.with_kind(ErrorKind::SyncFailed).context(advice)).clone()
    }

    /// After a failed sync, Linux keeps the unwritten pages in the OS page cache and marks them
    /// clean. Recovery would see those pages as up to date, and would redo nothing, so the file is
    /// evicted from the cache. A transfer in progress keeps adjacent pages from being evicted. The
    /// eviction is therefore repeated after each write that finishes late, and when the file is
    /// closed.
    pub(super) fn evict_if_failed(&self, backend: &dyn Backend) {
        if self.failure.get().is_some() {
            backend.evict_cache();
        }
    }

    pub(super) fn sync(&self, backend: &dyn Backend) -> Result<()> {
        let needed = self.next();
        let turnstile = self.turnstile.lock();
        let _sync_lock = self.sync_lock.lock();
        drop(turnstile);
        self.check()?;
        if self.finished() < needed {
            let number = self.started.fetch_add(1, SeqCst) + 1;
            let synced = backend.sync().map_err(|cause| self.fail(cause.into()));
            synced.inspect_err(|_| self.evict_if_failed(backend))?;
            self.finished.store(number, SeqCst);
        }
        Ok(())
    }
}
