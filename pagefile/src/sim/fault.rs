//! The operations that a hook observes, and the faults that it can inject.

use std::path::Path;

/// An I/O operation that is about to begin on the simulated disk.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Operation<'a> {
    /// The number of operations that began before this one, on all files of the disk.
    pub number: u64,
    /// The kind of operation.
    pub kind: OperationKind,
    /// The path of the file.
    pub path: &'a Path,
    /// The offset of a read or write, or the new length of the file. It is 0 for a sync.
    pub offset: u64,
    /// The number of bytes to read or write. It is 0 for other operations.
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

/// A fault that can be injected into an [`Operation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Fault {
    /// An I/O error. A failed write may have changed any of its sectors, and a failed read leaves
    /// garbage in its buffers. A failed sync loses unsynced writes as a crash does, and later syncs
    /// succeed without those writes.
    Io,
    /// The same as `Io`, but the error says that the disk is full. Reads and truncations are not
    /// affected.
    Full,
    /// The power fails during the operation. The effect is that of `Io`, and every later operation
    /// fails too.
    Crash,
    /// A read or write transfers at most this many bytes, and reports no error.
    Short(usize),
    /// A signal interrupts a read or write before it has transferred anything.
    Interrupted,
    /// A sync fails as it does on Linux: the lost writes can still be read from the OS page cache,
    /// until the next crash. Evicting the file from the cache does not remove them, as is the case
    /// when another program has mapped the file. For other operations, this fault is the same as
    /// `Io`.
    StaleCache,
}
