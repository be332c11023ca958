//! The settings of a replay.

use std::time::Duration;

use crate::trace::{Ring, Strategy};

/// What takes the requests.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Engine {
    /// The policy alone, which is fastest
    #[default]
    Sim,
    /// A real pool on one thread, with every page checked; belady is still simulated
    Pool,
}

/// How to replay, whatever the policy and the size.
#[derive(Clone, Debug)]
pub struct ReplayOptions {
    pub engine: Engine,
    pub uses_rings: bool,
    pub ring_frames: Option<u64>,
    pub page_size: u64,
    pub request_time: Duration,
    /// How many requests at the start go uncounted.
    pub warmup: u64,
    /// An engine's own hit or miss on each request, to compare with.
    pub verdicts: Option<Vec<bool>>,
}

impl Default for ReplayOptions {
    fn default() -> Self {
        Self {
            engine: Engine::Sim,
            uses_rings: false,
            ring_frames: None,
            page_size: 4096,
            request_time: Duration::from_micros(10),
            warmup: 0,
            verdicts: None,
        }
    }
}

impl ReplayOptions {
    /// The frames that `ring` asks for. These are PostgreSQL's sizes.
    pub(super) fn frames_of(&self, ring: &Ring) -> usize {
        let frames = match ring.strategy {
            _ if ring.is_numbered => 32,
            Strategy::BulkWrite => (16 << 20) / self.page_size,
            Strategy::Vacuum => (2 << 20) / self.page_size,
            _ => (256 << 10) / self.page_size,
        };
        usize::try_from(self.ring_frames.unwrap_or(frames).max(1)).unwrap_or(usize::MAX)
    }
}
