//! The buffer access strategies, and the size of the ring buffer that each asks for.

/// The kind of work that a [`Ring`](crate::Ring) is for, as in PostgreSQL.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Strategy {
    /// A large scan: 4 MiB of frames, so that several large reads overlap. A dirty page that would
    /// need a log flush is left to the pool.
    BulkRead,
    /// A bulk load: 16 MiB, so that its writes and log flushes come in large batches.
    BulkWrite,
    /// A pass that reads everything and changes some of it: 2 MiB.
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
