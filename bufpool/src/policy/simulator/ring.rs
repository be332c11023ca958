//! Requests through a ring.

use super::{Outcome, Result, Simulator};
use crate::policy::replacer::{FrameId, Hits, PageId, Source};

/// As in a pool, a ring takes at most one frame in so many.
const FRAMES_PER_SLOT: usize = 8;

/// A few frames that a scan reuses, so that it leaves the others alone. See [`Simulator::ring`].
#[derive(Clone, Debug)]
pub struct SimulatorRing {
    /// The frame of each load, and the generation that it began.
    slots: Vec<Option<(FrameId, u32)>>,
    cursor: usize,
}

impl SimulatorRing {
    /// How many frames it goes round.
    pub fn frame_count(&self) -> usize {
        self.slots.len()
    }
}

impl Simulator {
    /// A ring of so many `frames` for this simulator, cut to an eighth of the pool but at least 1.
    pub fn ring(&self, frames: usize) -> SimulatorRing {
        let size = frames.min(self.frame_count() / FRAMES_PER_SLOT).max(1);
        SimulatorRing { slots: vec![None; size], cursor: 0 }
    }

    /// Requests `page` through `ring`. That never makes it hot.
    ///
    /// # Errors
    /// If it is not resident and every frame is pinned.
    pub fn ring_read(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        self.start_request();
        let Some(frame) = self.frame_of(page) else {
            return self.ring_load(ring, page).inspect(|_| self.stats.misses += 1);
        };
        self.stats.hits += 1;
        if let Hits::Counted { ring_max, .. } = self.hits {
            self.count_hit(frame, ring_max);
        }
        Ok(Outcome::hit(frame))
    }

    /// As [`ring_read`](Self::ring_read), and leaves the page dirty.
    ///
    /// # Errors
    /// If it is not resident and every frame is pinned.
    pub fn ring_write(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        self.ring_read(ring, page).inspect(|outcome| self.table.frames[outcome.frame].dirty = true)
    }

    fn ring_load(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        ring.cursor = (ring.cursor + 1) % ring.frame_count();
        let slot = &mut ring.slots[ring.cursor];
        let outcome = match *slot {
            Some((frame, generation)) if self.is_reusable(frame, generation) => {
                self.explain(|_| "the ring loaded it, and nothing else has used it".to_owned());
                self.replace(frame, page, Source::Ring)
            }
            _ => self.load(page, Source::Ring)?,
        };
        *slot = Some((outcome.frame, self.table.frames[outcome.frame].generation));
        Ok(outcome)
    }

    fn is_reusable(&self, frame: FrameId, generation: u32) -> bool {
        self.table.frames.get(frame).is_some_and(|frame| {
            frame.generation == generation && frame.source == Some(Source::Ring) && frame.pins == 0
        })
    }
}
