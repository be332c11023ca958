//! Requests through a ring buffer.

use super::{Outcome, Result, Simulator};
use crate::policy::replacer::{FrameId, Hits, PageId, Source};

/// As in a pool, a ring buffer gets at most one frame in this many.
const FRAMES_PER_SLOT: usize = 8;

/// A ring buffer: a few frames that a scan reuses, so that it does not evict other pages. Create
/// one with [`Simulator::ring`].
#[derive(Clone, Debug)]
pub struct SimulatorRing {
    /// The frame of each recent load, and the frame's generation after that load.
    slots: Vec<Option<(FrameId, u32)>>,
    cursor: usize,
}

impl SimulatorRing {
    /// Returns the number of frames in the ring buffer.
    pub fn frame_count(&self) -> usize {
        self.slots.len()
    }
}

impl Simulator {
    /// Creates a ring buffer of `frames` frames for this simulator. The size is limited to an
    /// eighth of the pool, but is at least 1.
    pub fn ring(&self, frames: usize) -> SimulatorRing {
        let size = frames.min(self.frame_count() / FRAMES_PER_SLOT).max(1);
        SimulatorRing { slots: vec![None; size], cursor: 0 }
    }

    /// Requests `page` through `ring`. Such an access never makes the page hot.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    pub fn ring_read(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        self.start_request();
        let Some(frame) = self.frame_of(page) else {
            return self.ring_load(ring, page).inspect(|_| self.count_miss());
        };
        self.stats.hits += 1;
        // As in a pool, this counts as the use of a page that was read ahead.
        if let source @ Some(Source::ReadAhead) = &mut self.table.frames[frame].source {
            *source = Some(Source::Ring);
        }
        if let Hits::Counted { ring_max, .. } = self.hits {
            self.count_hit(frame, ring_max);
        }
        Ok(Outcome::hit(frame))
    }

    /// Like [`ring_read`](Self::ring_read), but leaves the page dirty.
    ///
    /// # Errors
    /// If the page is not resident and every frame is pinned.
    pub fn ring_write(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        self.ring_read(ring, page).inspect(|outcome| self.table.frames[outcome.frame].dirty = true)
    }

    fn ring_load(&mut self, ring: &mut SimulatorRing, page: PageId) -> Result<Outcome> {
        ring.cursor = (ring.cursor + 1) % ring.frame_count();
        let slot = &mut ring.slots[ring.cursor];
        let outcome = match *slot {
            Some((frame, generation)) if self.is_reusable(frame, generation) => {
                self.explain(|_| {
                    "the ring buffer loaded it, and nothing else has accessed it".to_owned()
                });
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
