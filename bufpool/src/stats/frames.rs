//! A look at the frames that holds nobody up.

use std::sync::atomic::Ordering::Relaxed;

use crate::frame::FrameArray;
use crate::id::{FrameId, PageId};

/// One full frame at one moment, like a row of PostgreSQL's `pg_buffercache`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct FrameInfo {
    /// The frame's index.
    pub frame: FrameId,
    /// Its page. The file is known by its [id](crate::PoolFile::id).
    pub page: PageId,
    /// The number of [pins](crate::PagePin).
    pub pins: u32,
    /// Whether it has any guard or pin.
    pub is_pinned: bool,
    /// Whether the store may lack this version of the page.
    pub is_dirty: bool,
    /// Whether its writer panicked.
    pub is_poisoned: bool,
    /// Whether it was only read ahead, or only used through rings.
    pub is_transient: bool,
    /// The policy's [mark](crate::policy::Frames::mark) on it. Under `gclock` that is the usage count.
    pub mark: u32,
    /// The log sequence number of its last change, or 0.
    pub lsn: u64,
}

impl FrameInfo {
    /// `None` if the frame is empty, or its page is coming or going.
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
    /// Of those, the dirty ones.
    pub dirty: usize,
    /// Of those resident, the ones with a guard or a pin.
    pub pinned: usize,
    /// Of those resident, the poisoned ones.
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
