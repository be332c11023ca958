//! Syncs that threads share, and whose first failure is final.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use crate::backend::Backend;
use crate::os::Mutex;
use crate::{Error, ErrorKind, Result};

/// Numbers the syncs of one file from 1, and runs them one at a time.
#[derive(Default)]
pub(crate) struct Flusher {
    /// The system reports a failure once, so it is recorded before the next sync starts.
    sync_lock: Mutex<()>,
    started: AtomicU64,
    finished: AtomicU64,
    failure: OnceLock<Error>,
}

impl Flusher {
    /// The first sync that covers every write finished by now.
    pub(crate) fn next(&self) -> u64 {
        self.started.load(SeqCst) + 1
    }

    /// The last sync that succeeded.
    pub(crate) fn finished(&self) -> u64 {
        self.finished.load(SeqCst)
    }

    /// Fails if a sync ever has.
    #[inline]
    pub(crate) fn check(&self) -> Result<()> {
        self.failure.get().map_or(Ok(()), |failure| Err(failure.clone()))
    }

    /// Makes `cause` final, and returns the error that callers get from now on.
    pub(crate) fn fail(&self, cause: Error) -> Error {
        let advice = "a sync failed, so recent writes may be lost; reopen the file and recover";
        self.failure.get_or_init(|| cause.with_kind(ErrorKind::SyncFailed).context(advice)).clone()
    }

    /// Linux keeps what it failed to write in its cache, as if it were on the disk. Recovery would find
    /// those pages up to date, and redo nothing. A transfer that is under way keeps its neighbours from
    /// being evicted, so this is repeated after each late write, and when the file is closed.
    pub(super) fn evict_if_failed(&self, backend: &dyn Backend) {
        if self.failure.get().is_some() {
            backend.evict_cache();
        }
    }

    pub(super) fn flush(&self, backend: &dyn Backend) -> Result<()> {
        let needed = self.next();
        let _sync_lock = self.sync_lock.lock();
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
