//! The frames that a ring has filled, and the share of the pool that rings may have.

use std::sync::atomic::Ordering::Relaxed;

use super::{Engine, Strategy};
use crate::frame::{FrameArray, Residency};

/// The last few pages of a load are not written behind it, as it may not be done with them.
const RECENT: usize = 8;

/// A ring owns nothing: it only remembers where it put its last few pages.
pub(crate) struct RingSlots {
    pub(crate) strategy: Strategy,
    slots: Box<[Option<Slot>]>,
    cursor: usize,
    loads: usize,
    /// How many of those have been handed over to be written.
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

    /// Moves past pages that were read ahead and may yet be wanted. False if there are no others.
    ///
    /// Otherwise one miss in a scan would push out the next page, whose miss would push out the next,
    /// to the end. A scan reaches any page within two rounds, so after those it is given up.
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

    /// The next quarter of the ring, or `most` pages, once it is filled. A small ring has none: it
    /// gains more from writing all its pages at once.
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
    /// Rings share a quarter of the pool, and each gets at most half of what is left of that: an
    /// eighth of the pool for the first, and one frame for any.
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

    pub(crate) fn close_ring(&self, ring: &RingSlots) {
        self.ring_frames.fetch_sub(ring.len(), Relaxed);
    }
}
