//! A view of the frames in which some appear to be empty.

use std::time::Duration;

use crate::policy::frames::FrameView;
use crate::policy::replacer::{FrameId, Frames, PageId};

/// A view of `frames` in which only the frames that pass `is_visible` appear to hold a page.
pub(crate) struct FilteredFrames<'a, F> {
    pub(crate) frames: Frames<'a>,
    pub(crate) is_visible: F,
}

impl<F: Fn(FrameId) -> bool> FrameView for FilteredFrames<'_, F> {
    fn count(&self) -> usize {
        self.frames.count()
    }

    fn page(&self, frame: FrameId) -> Option<PageId> {
        self.frames.page(frame).filter(|_| (self.is_visible)(frame))
    }

    fn is_evictable(&self, frame: FrameId) -> bool {
        (self.is_visible)(frame) && self.frames.is_evictable(frame)
    }

    fn is_dirty(&self, frame: FrameId) -> bool {
        self.frames.is_dirty(frame)
    }

    fn mark(&self, frame: FrameId) -> u32 {
        self.frames.mark(frame)
    }

    fn set_mark(&self, frame: FrameId, mark: u32) {
        self.frames.set_mark(frame, mark);
    }

    fn set_tick(&self, tick: u32) {
        self.frames.set_tick(tick);
    }

    fn now(&self) -> Duration {
        self.frames.now()
    }
}
