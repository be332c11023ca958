//! The buffer access strategies, and the size of the ring buffer that each asks for.

/// The kind of work that a [`Ring`](crate::Ring) is for, which decides the size that it asks for.
/// PostgreSQL calls this a buffer access strategy.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// A large scan. It asks for 4 MiB of frames, where PostgreSQL starts at 256 KiB, because
    /// several large reads at a time wake far fewer threads. If reusing a frame would need a log
    /// flush, the ring leaves that page in the pool and takes another frame.
    BulkRead,
    /// A bulk load. It asks for 16 MiB, so that its writes and log flushes come in large batches.
    BulkWrite,
    /// A pass that reads every page and changes some of them. It asks for 2 MiB.
    Vacuum,
}

impl Strategy {
    pub(crate) fn bytes(self) -> usize {
        match self {
            Self::BulkRead => 4 << 20,
            Self::BulkWrite => 16 << 20,
            Self::Vacuum => 2 << 20,
        }
    }
}
