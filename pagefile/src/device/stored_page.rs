//! Describes a page to a device that reads it without the store's help.

/// Where a page lies in its file, and how to tell that it is intact. It borrows nothing, because a
/// read may outlive its store.
#[derive(Clone, Copy)]
#[allow(dead_code, reason = "a platform without io_uring declines every read")]
pub(crate) struct StoredPage {
    pub(crate) number: u64,
    pub(crate) offset: u64,
    pub(crate) len: usize,
    /// The key of the file's checksums.
    pub(crate) key: u32,
    /// Returns the LSN in the page's bytes, or `None` if they are damaged.
    pub(crate) lsn_if_intact: fn(&Self, &[u8]) -> Option<u64>,
}
