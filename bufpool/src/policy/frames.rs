//! What a policy may know about the frames.

use std::fmt;
use std::time::Duration;

use crate::id::{FrameId, PageId};

/// The frames of a pool or of a simulator. See [`Frames`] for each method.
pub(crate) trait FrameView {
    fn count(&self) -> usize;
    fn page(&self, frame: FrameId) -> Option<PageId>;
    fn is_evictable(&self, frame: FrameId) -> bool;
    fn is_dirty(&self, frame: FrameId) -> bool;
    fn mark(&self, frame: FrameId) -> u32;
    fn set_mark(&self, frame: FrameId, mark: u32);
    fn set_tick(&self, tick: u32);
    fn now(&self) -> Duration;
}

/// A policy's window on the frames.
///
/// In a pool, other threads pin, change and hit pages while the policy runs, so two calls may give
/// different answers: bound every loop. Which page is in which frame does not change during a call.
///
/// # Panics
/// Each method that takes a frame panics if that is not below the [count](Self::count).
#[derive(Clone, Copy)]
pub struct Frames<'a>(pub(crate) &'a dyn FrameView);

impl Frames<'_> {
    /// The number of frames, full or empty.
    #[inline]
    pub fn count(self) -> usize {
        self.0.count()
    }

    /// The page in `frame`.
    #[inline]
    pub fn page(self, frame: FrameId) -> Option<PageId> {
        self.0.page(frame)
    }

    /// Whether `frame` holds a page that could leave now: one that is not pinned, for instance.
    #[inline]
    pub fn is_evictable(self, frame: FrameId) -> bool {
        self.0.is_evictable(frame)
    }

    /// Whether evicting the page in `frame` would cost a write.
    #[inline]
    pub fn is_dirty(self, frame: FrameId) -> bool {
        self.0.is_dirty(frame)
    }

    /// The word that the policy shares with the hit path; see [`Hits`](super::Hits). It is 0 when
    /// [`on_load`](super::Replacer::on_load) begins.
    #[inline]
    pub fn mark(self, frame: FrameId) -> u32 {
        self.0.mark(frame)
    }

    /// Sets the [`mark`](Self::mark) of `frame`.
    #[inline]
    pub fn set_mark(self, frame: FrameId, mark: u32) {
        self.0.set_mark(frame, mark);
    }

    /// Sets the tick with which [`Hits::Due`](super::Hits::Due) compares marks. It starts at 0.
    /// Every hit reads it, so on many cores it pays to move it seldom.
    #[inline]
    pub fn set_tick(self, tick: u32) {
        self.0.set_tick(tick);
    }

    /// The time on the pool's clock. Under [`Hits::Timed`](super::Hits::Timed),
    /// [`on_hit`](super::Replacer::on_hit) sees the time of the hit.
    #[inline]
    pub fn now(self) -> Duration {
        self.0.now()
    }
}

impl fmt::Debug for Frames<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frames").field("count", &self.count()).finish_non_exhaustive()
    }
}
