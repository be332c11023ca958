//! A write-ahead log that keeps only its numbers.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use bufpool::WriteAheadLog;

use super::calls::{Calls, Op};

/// Starts with record 1 durable, to match a new store. It flushes no more than it is asked to.
pub(crate) struct Log {
    pub(crate) calls: Calls,
    last: AtomicU64,
    durable: AtomicU64,
}

impl Log {
    pub(crate) fn new() -> Arc<Self> {
        Arc::new(Self { calls: Calls::default(), last: 1.into(), durable: 1.into() })
    }

    pub(crate) fn append(&self) -> u64 {
        self.last.fetch_add(1, SeqCst) + 1
    }

    pub(crate) fn commit(&self) {
        self.durable.fetch_max(self.last.load(SeqCst), SeqCst);
    }

    pub(crate) fn durable(&self) -> u64 {
        self.durable.load(SeqCst)
    }
}

impl WriteAheadLog for Log {
    fn durable_lsn(&self) -> u64 {
        _ = self.calls.enter(Op::AskLog, &[]);
        self.durable()
    }

    fn flush_to(&self, lsn: u64) -> io::Result<()> {
        self.calls.enter(Op::FlushLog, &[lsn]).map_err(io::Error::other)?;
        self.durable.fetch_max(lsn, SeqCst);
        Ok(())
    }
}
