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
/// `docs/durability.md` has the whole protocol.
pub trait WriteAheadLog: Send + Sync + 'static {
    /// The LSN up to which the log is durable, that record included. Should be quick.
    fn durable_lsn(&self) -> u64;

    /// Makes the log durable up to `lsn` at least.
    ///
    /// # Errors
    /// If it could not. The pages that wait for it stay dirty, and the pool will ask again.
    fn flush_to(&self, lsn: u64) -> io::Result<()>;
}
