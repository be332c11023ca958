//! The live counts behind [`Stats`](super::Stats), one set for each file.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::latency::Histogram;
use crate::sys::lane::Lane;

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

#[repr(align(64))]
struct Line(AtomicU64);

/// A count that threads raise without sharing a cache line.
pub(crate) struct LaneCount([Line; PRIVATE_LINES + SHARED_LINES]);

impl Default for LaneCount {
    fn default() -> Self {
        Self([const { Line(AtomicU64::new(0)) }; PRIVATE_LINES + SHARED_LINES])
    }
}

impl LaneCount {
    #[inline(always)]
    pub(crate) fn add_one(&self, lane: Option<Lane>) {
        match lane.map_or(PRIVATE_LINES, Lane::index) {
            own if own < PRIVATE_LINES => {
                let Line(count) = &self.0[own];
                count.store(count.load(Relaxed) + 1, Relaxed);
            }
            other => {
                std::hint::cold_path();
                self.0[PRIVATE_LINES + other % SHARED_LINES].0.fetch_add(1, Relaxed);
            }
        }
    }

    pub(crate) fn sum(&self) -> u64 {
        self.0.iter().map(|Line(count)| count.load(Relaxed)).sum()
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    hits: LaneCount,
    others: [AtomicU64; COUNTERS],
    pub(crate) reads: Histogram,
    pub(crate) writes: Histogram,
    pub(crate) syncs: Histogram,
}

impl Counters {
    #[inline(always)]
    pub(crate) fn count_hit(&self, lane: Option<Lane>) {
        self.hits.add_one(lane);
    }

    pub(super) fn hits(&self) -> u64 {
        self.hits.sum()
    }

    /// Returns the count before.
    #[inline]
    pub(crate) fn add(&self, counter: Counter, amount: u64) -> u64 {
        self.others[counter as usize].fetch_add(amount, Relaxed)
    }

    pub(crate) fn get(&self, counter: Counter) -> u64 {
        self.others[counter as usize].load(Relaxed)
    }

    pub(crate) fn absorb(&self, other: &Self) {
        self.hits.0[PRIVATE_LINES].0.fetch_add(other.hits(), Relaxed);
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
