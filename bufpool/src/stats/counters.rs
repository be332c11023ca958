//! The live counts behind [`Stats`](super::Stats), one set for each file.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::latency::Histogram;
use crate::sys::thread_slot::ThreadSlot;

/// This many thread slots count their hits without an atomic addition. The others share a few cache
/// lines, which keeps a file's counters at 5 KiB.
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

/// A counter that threads increment without sharing a cache line.
pub(crate) struct ShardedCounter([Line; PRIVATE_LINES + SHARED_LINES]);

impl Default for ShardedCounter {
    fn default() -> Self {
        Self([const { Line(AtomicU64::new(0)) }; PRIVATE_LINES + SHARED_LINES])
    }
}

impl ShardedCounter {
    #[inline(always)]
    pub(crate) fn add_one(&self, thread_slot: Option<ThreadSlot>) {
        match thread_slot.map_or(PRIVATE_LINES, ThreadSlot::index) {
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
    hits: ShardedCounter,
    others: [AtomicU64; COUNTERS],
    pub(crate) reads: Histogram,
    pub(crate) writes: Histogram,
    pub(crate) syncs: Histogram,
}

impl Counters {
    #[inline(always)]
    pub(crate) fn count_hit(&self, thread_slot: Option<ThreadSlot>) {
        self.hits.add_one(thread_slot);
    }

    pub(super) fn hits(&self) -> u64 {
        self.hits.sum()
    }

    /// Returns the previous count.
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
