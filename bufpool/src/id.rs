//! The identifiers of pages and frames, which every layer uses.

/// The index of a frame, from 0.
pub type FrameId = usize;

/// A page of one of a pool's files.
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
