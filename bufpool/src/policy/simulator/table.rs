//! The simulator's frames.

use std::cell::Cell;
use std::time::Duration;

use crate::policy::frames::FrameView;
use crate::policy::parts::PageIndex;
use crate::policy::replacer::{FrameId, PageId, Source};

/// Every request is a look-up, so short hash chains justify 16 bytes for each frame.
const BUCKETS_PER_FRAME: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Frame {
    pub(super) mark: Cell<u32>,
    pub(super) pins: u32,
    /// Counts the loads into this frame, so that a ring buffer can tell whether the frame still
    /// holds the page that it loaded.
    pub(super) generation: u32,
    /// Why the page was loaded. It becomes `Request` at the first ordinary access, and is `None` in
    /// an empty frame.
    pub(super) source: Option<Source>,
    pub(super) dirty: bool,
}

impl Frame {
    #[inline]
    pub(super) fn is_evictable(&self) -> bool {
        self.source.is_some() && self.pins == 0
    }
}

pub(super) struct Table {
    pub(super) frames: Vec<Frame>,
    pub(super) index: PageIndex,
    pub(super) tick: Cell<u32>,
    /// Counts the policy's calls of `is_evictable`.
    pub(super) examined: Cell<u64>,
    /// Wraps after 584 years.
    pub(super) nanoseconds: u64,
}

impl Table {
    pub(super) fn new(frames: usize) -> Self {
        Self {
            frames: vec![Frame::default(); frames],
            index: PageIndex::new(frames, BUCKETS_PER_FRAME),
            tick: Cell::new(0),
            examined: Cell::new(0),
            nanoseconds: 0,
        }
    }

    /// Whether `page` was read ahead, and has not been requested yet.
    pub(super) fn is_unused(&self, page: PageId) -> bool {
        self.index.find(page).is_some_and(|it| self.frames[it].source == Some(Source::ReadAhead))
    }

    /// The frames that go must be empty.
    pub(super) fn resize(&mut self, frames: usize) {
        self.frames.resize(frames, Frame::default());
        let mut index = PageIndex::new(frames, BUCKETS_PER_FRAME);
        for frame in 0..frames {
            self.page(frame).inspect(|&page| index.insert(frame, page));
        }
        self.index = index;
    }
}

impl FrameView for Table {
    #[inline]
    fn count(&self) -> usize {
        self.frames.len()
    }

    #[inline]
    fn page(&self, frame: FrameId) -> Option<PageId> {
        self.frames[frame].source.map(|_| self.index.page(frame))
    }

    #[inline]
    fn is_evictable(&self, frame: FrameId) -> bool {
        self.examined.set(self.examined.get() + 1);
        self.frames[frame].is_evictable()
    }

    fn is_dirty(&self, frame: FrameId) -> bool {
        self.frames[frame].dirty
    }

    #[inline]
    fn mark(&self, frame: FrameId) -> u32 {
        self.frames[frame].mark.get()
    }

    fn set_mark(&self, frame: FrameId, mark: u32) {
        self.frames[frame].mark.set(mark);
    }

    fn set_tick(&self, tick: u32) {
        self.tick.set(tick);
    }

    fn now(&self) -> Duration {
        Duration::from_nanos(self.nanoseconds)
    }
}
