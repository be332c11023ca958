//! The live counts behind [`Stats`](super::Stats), one set for each file.

use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::latency::Histogram;
use crate::sys::thread_slot::ThreadSlot;

/// This many thread slots count their hits and misses without an atomic addition. The others share
/// a few cache lines, which keeps a file's counters at 5 KiB.
const PRIVATE_LINES: usize = 64;
const SHARED_LINES: usize = 8;

#[derive(Clone, Copy)]
pub(crate) enum Counter {
    // Each thread has its own copy of these first ones, which any request may change.
    Hits,
    Misses,
    PagesRead,
    Evictions,
    RingReuses,
    ReadAheadUsed,
    ReadAheadWasted,
    PageWaits,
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
}

const PER_THREAD: usize = Counter::PageWaits as usize + 1;
const COUNTERS: usize = Counter::WriteWaits as usize + 1;

#[repr(align(64))]
struct Line([AtomicU64; PER_THREAD]);

const _: () = assert!(size_of::<Line>() == 64);

/// Counters that threads increment without sharing a cache line.
pub(crate) struct ShardedCounters([Line; PRIVATE_LINES + SHARED_LINES]);

impl Default for ShardedCounters {
    fn default() -> Self {
        Self([const { Line([const { AtomicU64::new(0) }; _]) }; _])
    }
}

impl ShardedCounters {
    /// Returns the previous count in the thread's line.
    #[inline(always)]
    pub(crate) fn add(&self, index: usize, amount: u64, thread_slot: Option<ThreadSlot>) -> u64 {
        match thread_slot.map_or(PRIVATE_LINES, ThreadSlot::index) {
            own if own < PRIVATE_LINES => {
                let count = &self.0[own].0[index];
                let before = count.load(Relaxed);
                count.store(before + amount, Relaxed);
                before
            }
            other => {
                std::hint::cold_path();
                self.0[PRIVATE_LINES + other % SHARED_LINES].0[index].fetch_add(amount, Relaxed)
            }
        }
    }

    pub(crate) fn sum(&self, index: usize) -> u64 {
        self.0.iter().map(|Line(counts)| counts[index].load(Relaxed)).sum()
    }
}

#[derive(Default)]
pub(crate) struct Counters {
    per_thread: ShardedCounters,
    others: [AtomicU64; COUNTERS - PER_THREAD],
    pub(crate) reads: Histogram,
    pub(crate) writes: Histogram,
    pub(crate) syncs: Histogram,
}

impl Counters {
    #[inline(always)]
    pub(crate) fn count_hit(&self, thread_slot: Option<ThreadSlot>) {
        self.per_thread.add(Counter::Hits as usize, 1, thread_slot);
    }

    /// Returns the previous count, which may be only this thread's.
    #[inline(always)]
    pub(crate) fn add(&self, counter: Counter, amount: u64) -> u64 {
        match (counter as usize).checked_sub(PER_THREAD) {
            None => self.per_thread.add(counter as usize, amount, ThreadSlot::assigned()),
            Some(index) => self.others[index].fetch_add(amount, Relaxed),
        }
    }

    pub(crate) fn get(&self, counter: Counter) -> u64 {
        match (counter as usize).checked_sub(PER_THREAD) {
            None => self.per_thread.sum(counter as usize),
            Some(index) => self.others[index].load(Relaxed),
        }
    }

    pub(crate) fn absorb(&self, other: &Self) {
        for Line(counts) in &other.per_thread.0 {
            add_all(&self.per_thread.0[PRIVATE_LINES].0, counts);
        }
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
