//! Inspects the frames without blocking any other thread.

use std::sync::atomic::Ordering::Relaxed;

use crate::frame::FrameArray;
use crate::id::{FrameId, PageId};

/// The state of one occupied frame, like a row of PostgreSQL's `pg_buffercache`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameInfo {
    /// The frame's index.
    pub frame: FrameId,
    /// The page in the frame. Its file is given by [id](crate::PoolFile::id).
    pub page: PageId,
    /// The number of [pins](crate::PagePin).
    pub pins: u32,
    /// Whether the page has any guard or pin.
    pub is_pinned: bool,
    /// Whether the store may lack this version of the page.
    pub is_dirty: bool,
    /// Whether the page is [poisoned](crate::ErrorKind::Poisoned).
    pub is_poisoned: bool,
    /// Whether the page was read ahead and has not been requested, or was accessed only through
    /// ring buffers.
    pub is_transient: bool,
    /// The policy's [mark](crate::policy::Frames::mark) on the frame. Under `gclock` it is the
    /// usage count.
    pub mark: u32,
    /// The log sequence number of the page's last change, or 0.
    pub lsn: u64,
}

impl FrameInfo {
    /// Returns `None` if the frame is empty, or if its page is being loaded or removed.
    pub(crate) fn of(frames: &FrameArray, frame: FrameId) -> Option<Self> {
        let header = frames.header(frame);
        let (state, page) = (header.state(), header.page());
        let is_settled = state.is_resident() && !state.is_claimed() && !header.state().is_claimed();
        is_settled.then(|| Self {
            frame,
            page,
            pins: state.pins(),
            is_pinned: frames.at(frame).is_in_use(),
            is_dirty: state.is_unwritten(),
            is_poisoned: state.is_poisoned(),
            is_transient: state.is_ring_only() || state.is_prefetched(),
            mark: header.mark.load(Relaxed),
            lsn: frames.lsns(frame).page_lsn(),
        })
    }
}

/// How many frames are in which state.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Occupancy {
    /// Frames that hold a page.
    pub resident: usize,
    /// Resident pages that are dirty.
    pub dirty: usize,
    /// Resident pages that have a guard or a pin.
    pub pinned: usize,
    /// Resident pages that are poisoned.
    pub poisoned: usize,
}

impl Occupancy {
    pub(crate) fn of(frames: impl Iterator<Item = FrameInfo>) -> Self {
        let mut sum = Self::default();
        frames.for_each(|frame| sum.count(frame));
        sum
    }

    pub(crate) fn count(&mut self, frame: FrameInfo) {
        self.resident += 1;
        self.dirty += usize::from(frame.is_dirty);
        self.pinned += usize::from(frame.is_pinned);
        self.poisoned += usize::from(frame.is_poisoned);
    }
}
