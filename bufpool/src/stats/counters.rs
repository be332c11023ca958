//! The live counts behind [`Stats`](super::Stats), one set for each file.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::latency::Histogram;
use crate::lane::Lane;

/// Lanes that count their hits without an atomic addition. The rest share a few cache lines, which
/// keeps a file's counters at 5 KiB.
const PRIVATE_LINES: usize = 64;
const SHARED_LINES: usize = 8;

#[derive(Clone, Copy)]
pub(crate) enum Counter {
    Misses,
    PagesRead,
    Evictions,
    RingReuses,
    ReadAheadUsed,
    ReadAheadWasted,
    EvictionWrites,
    RingWrites,
    BackgroundWrites,
    CheckpointWrites,
    WriteThroughWrites,
    FailedWrites,
    Syncs,
    LogFlushes,
    FrameWaits,
    WriteWaits,
    PageWaits,
}

const COUNTERS: usize = Counter::PageWaits as usize + 1;

#[derive(Default)]
#[repr(align(64))]
struct Line(AtomicU64);

pub(crate) struct Counters {
    hits: [Line; PRIVATE_LINES + SHARED_LINES],
    others: [AtomicU64; COUNTERS],
    pub(crate) reads: Histogram,
    pub(crate) writes: Histogram,
    pub(crate) syncs: Histogram,
}

impl Default for Counters {
    fn default() -> Self {
        Self {
            hits: std::array::from_fn(|_| Line::default()),
            others: Default::default(),
            reads: Histogram::default(),
            writes: Histogram::default(),
            syncs: Histogram::default(),
        }
    }
}

impl Counters {
    #[inline(always)]
    pub(crate) fn count_hit(&self, lane: Option<Lane>) {
        match lane.map_or(PRIVATE_LINES, Lane::index) {
            own if own < PRIVATE_LINES => {
                let Line(hits) = &self.hits[own];
                hits.store(hits.load(Relaxed) + 1, Relaxed);
            }
            other => _ = self.hits[PRIVATE_LINES + other % SHARED_LINES].0.fetch_add(1, Relaxed),
        }
    }

    pub(super) fn hits(&self) -> u64 {
        self.hits.iter().map(|Line(hits)| hits.load(Relaxed)).sum()
    }

    /// Returns the count before.
    #[inline]
    pub(crate) fn add(&self, counter: Counter, amount: u64) -> u64 {
        self.others[counter as usize].fetch_add(amount, Relaxed)
    }

    pub(super) fn get(&self, counter: Counter) -> u64 {
        self.others[counter as usize].load(Relaxed)
    }

    pub(crate) fn absorb(&self, other: &Self) {
        self.hits[PRIVATE_LINES].0.fetch_add(other.hits(), Relaxed);
        add_all(&self.others, &other.others);
        self.reads.absorb(&other.reads);
        self.writes.absorb(&other.writes);
        self.syncs.absorb(&other.syncs);
    }
}

pub(super) fn add_all(sums: &[AtomicU64], counts: &[AtomicU64]) {
    for (sum, count) in sums.iter().zip(counts) {
        match count.load(Relaxed) {
            0 => {}
            count => _ = sum.fetch_add(count, Relaxed),
        }
    }
}
