//! The library's simulator as the target of a replay.

use anyhow::Result;
use bufpool::policy::{PageId, Simulator, SimulatorRing};

use super::driver::Target;
use crate::trace::Strategy;

pub(super) struct Simulated(pub(super) Simulator);

impl Target for Simulated {
    type Ring = SimulatorRing;
    type Pin = PageId;

    fn ring(&mut self, _file: u32, _strategy: Strategy, frames: usize) -> SimulatorRing {
        self.0.ring(frames)
    }

    #[inline]
    fn request(
        &mut self,
        page: PageId,
        writes: bool,
        ring: Option<&mut SimulatorRing>,
    ) -> Result<bool> {
        let outcome = match (ring, writes) {
            (None, false) => self.0.read(page),
            (None, true) => self.0.write(page),
            (Some(ring), false) => self.0.ring_read(ring, page),
            (Some(ring), true) => self.0.ring_write(ring, page),
        };
        Ok(outcome?.hit)
    }

    fn pin(&mut self, page: PageId, ring: Option<&mut SimulatorRing>) -> Result<(bool, PageId)> {
        let hit = self.request(page, false, ring)?;
        self.0.pin(page)?;
        Ok((hit, page))
    }

    fn unpin(&mut self, page: PageId) -> Result<()> {
        Ok(self.0.unpin(page)?)
    }

    fn write_backs(&self) -> u64 {
        self.0.stats().write_backs
    }
}
