//! The frames that a ring has filled, and the share of the pool that rings may have.

use std::sync::atomic::Ordering::Relaxed;

use super::Engine;
use crate::Strategy;
use crate::frame::Stay;

/// A ring owns nothing: it only remembers where it put its last few pages.
pub(crate) struct RingSlots {
    pub(crate) strategy: Strategy,
    slots: Box<[Option<Stay>]>,
    cursor: usize,
}

impl RingSlots {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The page whose frame is next to be reused.
    pub(super) fn next(&self) -> Option<Stay> {
        self.slots[self.cursor]
    }

    pub(super) fn let_go(&mut self) {
        self.slots[self.cursor] = None;
    }

    pub(super) fn advance(&mut self, loaded: Stay) {
        self.slots[self.cursor] = Some(loaded);
        self.cursor = (self.cursor + 1) % self.slots.len();
    }

    /// The pages in the order of their reuse.
    pub(super) fn upcoming(&self) -> impl Iterator<Item = Stay> {
        let (behind, ahead) = self.slots.split_at(self.cursor);
        ahead.iter().chain(behind).flatten().copied()
    }
}

impl Engine {
    /// Rings share a quarter of the pool, and each gets at most half of what is left of that: an
    /// eighth of the pool for the first, and one frame for any.
    pub(crate) fn open_ring(&self, strategy: Strategy, wanted: usize) -> RingSlots {
        let share = self.frames().count() / 4;
        let grant = |taken: usize| wanted.min(share.saturating_sub(taken) / 2).max(1);
        let (Ok(taken) | Err(taken)) =
            self.ring_frames.fetch_update(Relaxed, Relaxed, |taken| Some(taken + grant(taken)));
        RingSlots { strategy, slots: vec![None; grant(taken)].into(), cursor: 0 }
    }

    pub(crate) fn close_ring(&self, ring: &RingSlots) {
        self.ring_frames.fetch_sub(ring.len(), Relaxed);
    }
}
