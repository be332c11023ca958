//! What a hook sees, and what it can do.

use std::path::Path;

/// An operation that is about to begin.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Operation<'a> {
    /// How many have begun before it, on all files of the disk.
    pub number: u64,
    /// What it does.
    pub kind: OperationKind,
    /// On which file.
    pub path: &'a Path,
    /// Where a transfer starts, or the new length; 0 for a sync.
    pub offset: u64,
    /// The bytes to transfer, or 0.
    pub len: usize,
}

/// The kinds of [`Operation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum OperationKind {
    /// One read, perhaps into many buffers.
    Read,
    /// One write, perhaps from many buffers.
    Write,
    /// A sync of one file.
    Sync,
    /// A change of length.
    SetLen,
}

/// What goes wrong with an [`Operation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// An I/O error. A write has changed any of its sectors, and a read's buffers hold rubbish. A
    /// sync forgets unsynced writes as a crash does, and later syncs succeed without them.
    Io,
    /// Like `Io`, but the error is that the disk is full. Reads and shrinking are not affected.
    Full,
    /// The power fails during the operation: like `Io`, and every later operation fails too.
    Crash,
    /// A transfer moves at most so many bytes, without an error.
    Short(usize),
    /// A transfer is interrupted by a signal before it has moved anything.
    Interrupted,
    /// A sync fails as on Linux: the writes that it loses can still be read from the cache, until the
    /// next crash. Evicting does not remove them, as when another program has the file mapped. For
    /// other operations this is `Io`.
    StaleCache,
}
