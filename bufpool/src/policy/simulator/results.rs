//! What a simulator answers.

use std::fmt;

use super::Simulator;
use crate::id::{FrameId, PageId};

/// What one request to a [`Simulator`] came to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Outcome {
    /// Whether the page was resident already.
    pub is_hit: bool,
    /// Where it is now.
    pub frame: FrameId,
    /// The page that made way for it.
    pub evicted: Option<PageId>,
    /// Whether that page was dirty, and so cost a write.
    pub wrote_back: bool,
}

impl Outcome {
    #[inline]
    pub(super) fn hit(frame: FrameId) -> Self {
        Self { is_hit: true, frame, evicted: None, wrote_back: false }
    }
}

/// What a [`Simulator`] has counted.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct SimulatorStats {
    /// Requests for a resident page.
    pub hits: u64,
    /// Requests that loaded their page.
    pub misses: u64,
    /// Pages loaded ahead of any request.
    pub read_ahead: u64,
    /// Pages that made way for another, in a ring too.
    pub evictions: u64,
    /// Those of them that were dirty.
    pub write_backs: u64,
    /// Times that the policy [asked](crate::policy::Frames::is_evictable) whether a frame could be
    /// evicted: the length of its searches.
    pub frames_examined: u64,
    /// Times that the policy named no evictable frame though there was one.
    pub bad_proposals: u64,
}

impl SimulatorStats {
    /// Hits and misses together.
    pub fn requests(&self) -> u64 {
        self.hits + self.misses
    }

    /// The share of the requests that hit, or 0 before the first.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / self.requests().max(1) as f64
    }
}

/// A full frame of a [`Simulator`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Resident {
    /// The page in it.
    pub page: PageId,
    /// How many pins it has.
    pub pins: u32,
    /// Whether it was written since it was loaded.
    pub is_dirty: bool,
}

/// What a [`Simulator`] refuses.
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
