//! The hook by which a write-ahead log goes to disk before its pages do.

use std::io;

/// An engine's write-ahead log, as far as the pool needs to know it.
///
/// Records are numbered upward by log sequence numbers (LSNs), of which 0 means "none". No page, free
/// or truncation reaches the store before the log is durable up to its LSN.
///
/// The pool calls these methods from any thread that misses, checkpoints or frees a page, and from
/// its own. That thread may hold guards on any pages. So an implementation must not use the pool, and
/// must not wait for anything that a thread holds while it uses the pool. In particular, release the
/// log's mutex before asking for a page, and under write-through before dropping a guard.
/// The repository's `docs/durability.md` has the whole protocol.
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
/// assert_eq!(log.durable_lsn(), 42); // the log went first
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
pub trait WriteAheadLog: Send + Sync + 'static {
    /// The LSN up to which the log is durable, that record included. Should be quick.
    fn durable_lsn(&self) -> u64;

    /// Makes the log durable up to `lsn` at least.
    ///
    /// # Errors
    /// If it could not. The pages that wait for it stay dirty, and the pool will ask again.
    fn flush_to(&self, lsn: u64) -> io::Result<()>;
}
