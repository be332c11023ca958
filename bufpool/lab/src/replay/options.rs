//! The settings of a replay.

use std::time::Duration;

use crate::trace::{Ring, Strategy};

/// What serves the requests of a replay.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, clap::ValueEnum)]
pub enum Engine {
    /// The simulator, which runs only the policy and is fastest
    #[default]
    Sim,
    /// A real pool on one thread, which checks every page; belady is still simulated
    Pool,
}

/// The options that are the same for every policy and pool size.
#[derive(Clone, Debug)]
pub struct ReplayOptions {
    pub engine: Engine,
    pub uses_rings: bool,
    pub reads_ahead: bool,
    pub ring_frames: Option<u64>,
    pub page_size: u64,
    pub request_time: Duration,
    /// The number of requests at the start that are not counted.
    pub warmup: u64,
    /// Whether each request was a hit in the recorded database engine, for comparison.
    pub verdicts: Option<Vec<bool>>,
}

impl Default for ReplayOptions {
    fn default() -> Self {
        Self {
            engine: Engine::Sim,
            uses_rings: false,
            reads_ahead: false,
            ring_frames: None,
            page_size: 4096,
            request_time: Duration::from_micros(10),
            warmup: 0,
            verdicts: None,
        }
    }
}

impl ReplayOptions {
    /// The number of frames that `ring` asks for. The defaults are PostgreSQL's sizes.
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
