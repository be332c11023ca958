//! The write-ahead log's trait, and the calls that enforce the WAL rule (rule 5).

use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use super::Attachment;
use crate::os::contain;
use crate::stats::Counter;
use crate::{Error, Result};

/// The two methods of an engine's write-ahead log (WAL) that the pool needs.
///
/// Log records have increasing log sequence numbers (LSNs), and 0 means "none". The pool enforces
/// the WAL rule: a page, a free or a truncation reaches the store only after the log is durable up
/// to its LSN.
///
/// The pool calls these methods from its own threads, and from any thread that misses, checkpoints
/// or frees a page. That thread may hold guards on any pages. An implementation must therefore not
/// use the pool, and must not wait for anything that a thread holds while it uses the pool. In
/// particular, release the log's mutex before you ask for a page, and under write-through before
/// you drop a guard. The repository's `docs/durability.md` describes the whole protocol.
///
/// ```
/// use std::sync::Arc;
/// use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
///
/// use bufpool::{FileOptions, WriteAheadLog};
///
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let store = bufpool::PageFile::create(directory.path().join("table"))?;
/// /// A real log writes and syncs its records in `flush_to`.
/// #[derive(Default)]
/// struct Log(AtomicU64);
///
/// impl WriteAheadLog for Log {
///     fn durable_lsn(&self) -> u64 {
///         self.0.load(SeqCst)
///     }
///     fn flush_to(&self, lsn: u64) -> std::io::Result<()> {
///         self.0.fetch_max(lsn, SeqCst);
///         Ok(())
///     }
/// }
///
/// let log = Arc::new(Log::default());
/// let file = pool.attach_with(store, FileOptions::new().log(log.clone()))?;
/// file.allocate()?.set_lsn(42);
/// file.flush()?;
/// assert_eq!(log.durable_lsn(), 42); // the log was flushed before the page was written
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait WriteAheadLog: Send + Sync + 'static {
    /// The LSN up to which the log is durable, including that record. This should return quickly.
    fn durable_lsn(&self) -> u64;

    /// Makes the log durable up to `lsn` at least.
    ///
    /// # Errors
    /// If the log could not be flushed. The pages that depend on it stay dirty, and the pool will
    /// ask again.
    fn flush_to(&self, lsn: u64) -> io::Result<()>;
}

impl Attachment {
    fn with_log(&self, call: impl FnOnce(&dyn WriteAheadLog) -> io::Result<u64>) -> Result<u64> {
        self.with_backing(None, |backing| {
            let Some(log) = &backing.log else { return Ok(u64::MAX) };
            let durable = contain(|| call(&**log))
                .unwrap_or_else(|panic| Err(io::Error::other(format!("it panicked: {panic}"))))
                .map_err(Error::of_log)?;
            self.durable_lsn.fetch_max(durable, Relaxed);
            Ok(durable)
        })
    }

    pub(crate) fn ask_durable_lsn(&self) -> Result<u64> {
        self.with_log(|log| Ok(log.durable_lsn()))
    }

    /// A lower bound on the LSN of any record that is logged from now on.
    #[inline]
    pub(crate) fn lsn_floor(&self) -> u64 {
        self.durable_lsn.load(Relaxed).max(self.reported_lsn.load(Acquire)).saturating_add(1)
    }

    /// Keeps `lsn_floor` close to the end of the log, even if the log is seldom flushed.
    pub(crate) fn note_logged(&self, lsn: u64) {
        if self.is_logged && lsn > self.reported_lsn.load(Relaxed) {
            self.reported_lsn.store(lsn, Release);
        }
    }

    /// Like [`is_log_durable`](Self::is_log_durable), but it does not call the log.
    pub(crate) fn is_log_known_durable(&self, lsn: u64) -> bool {
        !self.is_logged || lsn <= self.durable_lsn.load(Relaxed)
    }

    pub(crate) fn is_log_durable(&self, lsn: u64) -> bool {
        self.is_log_known_durable(lsn) || self.ask_durable_lsn().is_ok_and(|durable| lsn <= durable)
    }

    pub(crate) fn flush_log(&self, lsn: u64) -> Result<()> {
        if !self.is_log_durable(lsn) {
            self.counters.add(Counter::LogFlushes, 1);
            self.with_log(|log| log.flush_to(lsn).map(|()| lsn))?;
            // The log may have flushed more than was asked. Knowing that saves a call for later
            // pages.
            _ = self.ask_durable_lsn();
        }
        Ok(())
    }
}
