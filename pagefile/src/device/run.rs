//! The unit into which a batch is split for I/O.

use std::ops::Range;

/// Buffers that are adjacent in the file, and so form one request. The fields are small because a
/// batch keeps hundreds of runs on the stack.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) offset: u64,
    pub(super) len: u32,
    /// The indices of the run's buffers within the batch.
    pub(super) buffers: Range<u16>,
    pub(super) is_done: bool,
}

impl Run {
    pub(super) fn bytes(&self) -> Range<u64> {
        self.offset..self.offset + u64::from(self.len)
    }

    pub(super) fn buffers(&self) -> Range<usize> {
        self.buffers.start.into()..self.buffers.end.into()
    }
}
