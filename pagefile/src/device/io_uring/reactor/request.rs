//! One asynchronous read, and the ways in which it ends.

use std::os::fd::RawFd;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::Arc;

use crate::PendingRead;
use crate::backend::Backend;
use crate::device::StoredPage;
use crate::device::syncer::Syncer;

/// The parts of a file that its reads need, even after the store has been dropped.
pub(in crate::device) struct Source {
    pub(in crate::device) descriptor: RawFd,
    /// Keeps the descriptor open and the file locked.
    pub(in crate::device) _backend: Arc<dyn Backend>,
    pub(in crate::device) syncer: Arc<Syncer>,
}

pub(in crate::device) struct Request {
    /// This is released before `read` ends, so that whoever has seen the last read end can close
    /// the file by dropping the store (rule 11). Fields are dropped in this order.
    pub(in crate::device) source: Arc<Source>,
    pub(in crate::device) page: StoredPage,
    pub(in crate::device) read: Box<dyn PendingRead>,
}

impl Request {
    /// Completes the read with `lsn`. Declines it if there is none, or if a sync has failed.
    pub(super) fn finish(self, lsn: Option<u64>) {
        let Self { source, read, .. } = self;
        let lsn = lsn.filter(|_| source.syncer.check().is_ok());
        drop(source);
        contain_panic(|| match lsn {
            Some(lsn) => read.complete(Ok(lsn)),
            None => drop(read),
        });
    }

    pub(super) fn decline(self) {
        self.finish(None);
    }
}

/// Runs the user's code, whose panic must not end the thread that all files share.
pub(super) fn contain_panic<T>(call: impl FnOnce() -> T) -> Option<T> {
    // Dropping a panic's payload runs the user's code too.
    let discard = |payload| catch_unwind(AssertUnwindSafe(|| drop(payload)));
    let outcome = catch_unwind(AssertUnwindSafe(call));
    outcome.map_err(|payload| discard(payload).map_err(std::mem::forget)).ok()
}
