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

    fn write_lookahead(&self) -> usize {
        0
    }

    fn prepare_evictions(&self, _next: FrameId, _after_next: FrameId) {}
}

/// A policy's view of the frames.
///
/// In a pool, other threads pin, modify and hit pages while the policy runs, so two calls may give
/// different answers. A policy must therefore put a bound on every loop. The assignment of pages to
/// frames does not change during a call to the policy.
///
/// # Panics
/// Each method that takes a frame panics if the frame is not below the [count](Self::count).
#[derive(Clone, Copy)]
pub struct Frames<'a>(pub(crate) &'a dyn FrameView);

impl Frames<'_> {
    /// Returns the number of frames, occupied or empty.
    #[inline]
    pub fn count(self) -> usize {
        self.0.count()
    }

    /// Returns the page in `frame`, or `None` if the frame is empty.
    #[inline]
    pub fn page(self, frame: FrameId) -> Option<PageId> {
        self.0.page(frame)
    }

    /// Returns whether `frame` holds a page that could be evicted now. A pinned page, for example,
    /// could not.
    #[inline]
    pub fn is_evictable(self, frame: FrameId) -> bool {
        self.0.is_evictable(frame)
    }

    /// Returns whether the page in `frame` is dirty, so that evicting it would cost a write.
    #[inline]
    pub fn is_dirty(self, frame: FrameId) -> bool {
        self.0.is_dirty(frame)
    }

    /// Returns the frame's mark, a word that the policy shares with the pool's hit path.
    ///
    /// Under [`Hits::Counted`](super::Hits::Counted) the mark is the page's usage count or
    /// reference bit. Under [`Hits::Due`](super::Hits::Due) it is the tick from which hits are
    /// reported again. The mark is 0 when [`on_load`](super::Replacer::on_load) begins.
    #[inline]
    pub fn mark(self, frame: FrameId) -> u32 {
        self.0.mark(frame)
    }

    /// Sets the [`mark`](Self::mark) of `frame`.
    #[inline]
    pub fn set_mark(self, frame: FrameId, mark: u32) {
        self.0.set_mark(frame, mark);
    }

    /// Sets the tick, the policy's logical clock, with which [`Hits::Due`](super::Hits::Due)
    /// compares marks. The tick starts at 0. Every hit reads it, so on a machine with many cores it
    /// is best changed seldom.
    #[inline]
    pub fn set_tick(self, tick: u32) {
        self.0.set_tick(tick);
    }

    /// Returns the time on the pool's clock. Under [`Hits::Timed`](super::Hits::Timed), a call from
    /// [`on_hit`](super::Replacer::on_hit) returns the time at which the hit happened.
    #[inline]
    pub fn now(self) -> Duration {
        self.0.now()
    }

    /// How many of the [next victims](super::Replacer::next_victims) the pool's background writer
    /// writes back. It is 0 if there is no such writer, or if it has had no work yet.
    #[inline]
    pub(crate) fn write_lookahead(self) -> usize {
        self.0.write_lookahead()
    }

    /// Names the likely victims of the next two misses, so that the pool can prefetch what evicting
    /// them will need. That takes two steps, since a frame's tag leads to the page table.
    #[inline]
    pub(crate) fn prepare_evictions(self, next: FrameId, after_next: FrameId) {
        self.0.prepare_evictions(next, after_next);
    }
}

impl fmt::Debug for Frames<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Frames").field("count", &self.count()).finish_non_exhaustive()
    }
}
