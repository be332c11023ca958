//! The library's simulator as the target of a replay.

use anyhow::Result;
use bufpool::policy::{PageId, Policy, Simulator, SimulatorRing, SimulatorStats};

use super::counter::{Counter, Io};
use super::driver::{self, Target};
use super::options::ReplayOptions;
use crate::trace::{Strategy, Trace, page_counts};
use crate::usage::usage;

pub(super) fn replay(
    trace: &Trace,
    policy: &Policy,
    frames: usize,
    options: &ReplayOptions,
    counter: &mut Counter<'_>,
) -> Result<Io> {
    let mut simulator = Simulator::new(policy, frames).map_err(usage)?;
    simulator.set_request_time(options.request_time);
    if options.reads_ahead {
        for (file, page_count) in page_counts(&trace.pages) {
            simulator.enable_read_ahead(file, page_count);
        }
    }
    driver::drive(trace, options, SimulatorTarget { simulator, ring_frames: 0 }, counter)
}

struct SimulatorTarget {
    simulator: Simulator,
    /// The total frames of all open ring buffers.
    ring_frames: usize,
}

impl Target for SimulatorTarget {
    type Ring = SimulatorRing;
    type Pin = PageId;

    /// As in a real pool, ring buffers share a quarter of the frames, and a new one gets at most
    /// half of what remains of that quarter.
    fn open_ring(&mut self, _file: u32, _strategy: Strategy, frames: usize) -> SimulatorRing {
        let left = (self.simulator.frame_count() / 4).saturating_sub(self.ring_frames);
        let ring = self.simulator.ring(frames.min(left / 2));
        self.ring_frames += ring.frame_count();
        ring
    }

    fn close_ring(&mut self, ring: SimulatorRing) {
        self.ring_frames -= ring.frame_count();
    }

    #[inline(always)]
    fn request(
        &mut self,
        page: PageId,
        writes: bool,
        ring: Option<&mut SimulatorRing>,
    ) -> Result<bool> {
        let outcome = match (ring, writes) {
            (None, _) => self.simulator.request(page, writes),
            (Some(ring), false) => self.simulator.ring_read(ring, page),
            (Some(ring), true) => self.simulator.ring_write(ring, page),
        };
        Ok(outcome?.is_hit)
    }

    fn pin(&mut self, page: PageId, ring: Option<&mut SimulatorRing>) -> Result<(bool, PageId)> {
        let hit = self.request(page, false, ring)?;
        self.simulator.pin(page)?;
        Ok((hit, page))
    }

    fn unpin(&mut self, page: PageId) -> Result<()> {
        Ok(self.simulator.unpin(page)?)
    }

    fn io(&self) -> Io {
        let SimulatorStats { misses, read_ahead, read_calls, write_backs, .. } =
            self.simulator.stats();
        Io { read_calls, pages_read: misses + read_ahead, write_backs }
    }
}
