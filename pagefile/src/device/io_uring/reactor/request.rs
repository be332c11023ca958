//! One asynchronous read, and the ways in which it ends.

use std::os::fd::RawFd;
use std::sync::Arc;

use crate::PendingRead;
use crate::backend::Backend;
use crate::device::StoredPage;
use crate::device::syncer::Syncer;
use crate::os::contain;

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
        _ = contain(|| match lsn {
            Some(lsn) => read.complete(Ok(lsn)),
            None => drop(read),
        });
    }

    pub(super) fn decline(self) {
        self.finish(None);
    }
}
