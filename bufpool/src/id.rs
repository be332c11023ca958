//! The identifiers of pages, frames and log records, which every layer uses.

/// The index of a frame in its pool, counted from 0.
pub type FrameId = usize;

/// Identifies a page among all the files of a pool, like PostgreSQL's buffer tag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct PageId {
    /// The file, numbered from 0 in the order of attachment.
    pub file: u32,
    /// The page's number in that file.
    pub number: u64,
}

impl PageId {
    /// Page `number` of `file`.
    #[inline]
    pub const fn new(file: u32, number: u64) -> Self {
        Self { file, number }
    }
}

/// The lower of two log sequence numbers, where 0 means "none" and is ignored.
pub(crate) fn min_lsn(a: u64, b: u64) -> u64 {
    if a == 0 || b == 0 { a | b } else { a.min(b) }
}
