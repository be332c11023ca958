//! The results and errors of a simulator.

use std::fmt;

use super::Simulator;
use crate::id::{FrameId, PageId};

/// The result of one request to a [`Simulator`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Whether the page was resident already.
    pub is_hit: bool,
    /// The frame that now holds the page.
    pub frame: FrameId,
    /// The page that was evicted from that frame, if any.
    pub evicted: Option<PageId>,
    /// Whether the evicted page was dirty, and so cost a write.
    pub wrote_back: bool,
}

impl Outcome {
    #[inline]
    pub(super) fn hit(frame: FrameId) -> Self {
        Self { is_hit: true, frame, evicted: None, wrote_back: false }
    }
}

/// The statistics of a [`Simulator`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SimulatorStats {
    /// Requests for a resident page.
    pub hits: u64,
    /// Requests that loaded their page.
    pub misses: u64,
    /// Pages that were loaded by read-ahead.
    pub read_ahead: u64,
    /// The reads that the loads would take. Consecutive pages of one automatic read-ahead share a
    /// read, also with the miss that has caused it.
    pub read_calls: u64,
    /// Pages that were evicted, including those whose frame a ring buffer reused.
    pub evictions: u64,
    /// Evicted pages that were dirty.
    pub write_backs: u64,
    /// The number of times that the policy [asked](crate::policy::Frames::is_evictable) whether a
    /// frame was evictable. This measures the length of its searches.
    pub frames_examined: u64,
    /// The number of times that the policy proposed no evictable frame although there was one.
    pub bad_proposals: u64,
}

impl SimulatorStats {
    /// Returns the sum of the hits and the misses.
    pub fn requests(&self) -> u64 {
        self.hits + self.misses
    }

    /// Returns the share of the requests that were hits, or 0 if there have been no requests.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.requests().max(1) as f64
    }
}

/// An occupied frame of a [`Simulator`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resident {
    /// The page in the frame.
    pub page: PageId,
    /// The page's pin count.
    pub pins: u32,
    /// Whether the page has been modified since it was loaded.
    pub is_dirty: bool,
    /// Whether the page was read ahead, and has not been requested yet.
    pub is_read_ahead: bool,
}

/// The reason why a call to a [`Simulator`] failed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum SimulatorError {
    /// This number of frames is 0, or above [`Simulator::MAX_FRAMES`].
    FrameCount(usize),
    /// This page cannot be loaded, because every frame is pinned.
    AllPinned(PageId),
    /// This page cannot be pinned, because it is in no frame.
    NotResident(PageId),
    /// This page cannot be unpinned, because it has no pin.
    NotPinned(PageId),
    /// This page cannot be discarded, because it is pinned.
    Pinned(PageId),
}

impl fmt::Display for SimulatorError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (page, problem) = match self {
            Self::FrameCount(count) => {
                let limit = Simulator::MAX_FRAMES;
                return write!(f, "a simulator has from 1 to {limit} frames, not {count}");
            }
            Self::AllPinned(page) => (page, "cannot be loaded: every frame is pinned"),
            Self::NotResident(page) => (page, "cannot be pinned: it is not resident"),
            Self::NotPinned(page) => (page, "cannot be unpinned: it has no pin"),
            Self::Pinned(page) => (page, "cannot be discarded: it is pinned"),
        };
        write!(f, "page {} of file {} {problem}", page.number, page.file)
    }
}

impl std::error::Error for SimulatorError {}
