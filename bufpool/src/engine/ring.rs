//! The slots of a ring buffer, and the share of the pool that ring buffers may use.

use std::sync::atomic::Ordering::Relaxed;

use super::{Engine, Strategy};
use crate::frame::{FrameArray, Residency};

/// A bulk load may still be changing its last few pages, so they are not written behind it.
const RECENT: usize = 8;

/// A ring buffer owns no frames. It only remembers which frames it loaded its last pages into.
pub(crate) struct RingSlots {
    pub(crate) strategy: Strategy,
    slots: Box<[Option<Slot>]>,
    cursor: usize,
    loads: usize,
    /// How many of those loads have been submitted to be written behind.
    submitted: usize,
}

#[derive(Clone, Copy)]
struct Slot {
    residency: Residency,
    /// How many pages the ring had loaded before this one.
    load: usize,
}

impl RingSlots {
    pub(crate) fn len(&self) -> usize {
        self.slots.len()
    }

    /// The page whose frame is next to be reused.
    pub(super) fn next(&self) -> Option<Residency> {
        self.slots[self.cursor].map(|slot| slot.residency)
    }

    /// Skips the slots whose pages were read ahead and have not been requested yet. Returns false
    /// if every slot is such a one.
    ///
    /// Without this, one miss in a scan would evict the next prefetched page, whose miss would
    /// evict the one after it, and so on to the end. A scan reaches any prefetched page within two
    /// rounds of the ring, so an older page is not protected.
    pub(super) fn skip_prefetched(&mut self, frames: &FrameArray) -> bool {
        for _ in 0..self.len() {
            let is_awaited = self.slots[self.cursor].is_some_and(|Slot { residency, load }| {
                self.loads.wrapping_sub(load) < 2 * self.len()
                    && frames.is_current(residency)
                    && frames.header(residency.frame as usize).state().is_prefetched()
            });
            if !is_awaited {
                return true;
            }
            self.step();
        }
        false
    }

    pub(super) fn reject_slot(&mut self) {
        self.slots[self.cursor] = None;
    }

    pub(super) fn advance(&mut self, loaded: Residency) {
        self.slots[self.cursor] = Some(Slot { residency: loaded, load: self.loads });
        self.loads = self.loads.wrapping_add(1);
        self.step();
    }

    fn step(&mut self) {
        self.cursor = (self.cursor + 1) % self.len();
    }

    /// The next batch to write behind, once it is filled: a quarter of the ring, but at most `most`
    /// pages. A small ring returns none, as it gains more from writing all its pages at once.
    pub(super) fn take_filled(&mut self, most: usize) -> Option<impl Iterator<Item = Residency>> {
        let (len, count) = (self.len(), (self.len() / 4).min(most));
        let waiting = self.loads.wrapping_sub(self.submitted);
        if count < most / 2 || waiting < count + RECENT {
            return None;
        }
        self.submitted = self.loads.wrapping_sub(RECENT);
        let (slots, first) = (&self.slots, self.cursor + len - RECENT - count);
        Some((first..first + count).filter_map(move |index| Some(slots[index % len]?.residency)))
    }

    /// The pages in the order of their reuse.
    pub(super) fn upcoming(&self) -> impl Iterator<Item = Residency> {
        let (behind, ahead) = self.slots.split_at(self.cursor);
        ahead.iter().chain(behind).flatten().map(|slot| slot.residency)
    }
}

impl Engine {
    /// All ring buffers share a quarter of the pool. A new one gets at most half of what is left of
    /// that share, so the first gets an eighth of the pool. Each gets at least one frame.
    pub(crate) fn open_ring(&self, strategy: Strategy, wanted: usize) -> RingSlots {
        let share = self.frames().count() / 4;
        let grant = |taken: usize| wanted.min(share.saturating_sub(taken) / 2).max(1);
        let (Ok(taken) | Err(taken)) =
            self.ring_frames.fetch_update(Relaxed, Relaxed, |taken| Some(taken + grant(taken)));
        RingSlots {
            strategy,
            slots: vec![None; grant(taken)].into(),
            cursor: 0,
            loads: 0,
            submitted: 0,
        }
    }

    /// Gives a ring buffer fewer slots if the pool has shrunk to less than four times its size.
    #[inline]
    pub(super) fn fit_ring(&self, ring: &mut RingSlots) {
        if ring.len() > (self.frames().count() / 4).max(1) {
            self.close_ring(ring);
            *ring = self.open_ring(ring.strategy, ring.len());
        }
    }

    pub(crate) fn close_ring(&self, ring: &RingSlots) {
        self.ring_frames.fetch_sub(ring.len(), Relaxed);
    }
}
