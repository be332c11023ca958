//! The statistics of a pool or a file, and the listing of its frames.

mod counters;
mod frames;
mod latency;

pub(crate) use counters::{Counter, Counters, ShardedCounters};
pub use frames::{FrameInfo, Occupancy};
pub use latency::Latency;
pub(crate) use latency::is_timed;

/// The counts of what has happened since a pool was built, or since a file was attached. No count
/// ever decreases.
///
/// ```
/// # let directory = tempfile::tempdir()?;
/// # let pool = bufpool::BufferPool::builder().frames(64).build()?;
/// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
/// # drop(file.allocate()?);
/// let before = pool.stats();
/// drop(file.read(0)?);
/// let interval = pool.stats().since(&before);
/// assert_eq!((interval.hits, interval.misses, interval.hit_ratio()), (1, 0, 1.0));
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Stats {
    /// Requests for a page that was resident, or was already being loaded.
    pub hits: u64,
    /// Requests that needed a frame for an existing page.
    pub misses: u64,
    /// Pages read from the store, including those that were read ahead.
    pub pages_read: u64,
    /// Pages that the policy evicted.
    pub evictions: u64,
    /// Pages whose frame was reused by the ring buffer that had loaded them.
    pub ring_reuses: u64,
    /// Pages that were read ahead and then requested. Those requests count as hits.
    pub read_ahead_used: u64,
    /// Pages that were read ahead and evicted before anyone requested them.
    pub read_ahead_wasted: u64,
    /// Pages written by a miss: its dirty victim, and other dirty pages in the same batch.
    pub eviction_writes: u64,
    /// Pages written by a ring buffer, in order to reuse their frames.
    pub ring_writes: u64,
    /// Pages written by the background writer.
    pub background_writes: u64,
    /// Pages written by a flush, a checkpoint or a close.
    pub checkpoint_writes: u64,
    /// Pages written as their guard was dropped, under write-through.
    pub write_through_writes: u64,
    /// Batches that could not be written. Their pages stayed dirty.
    pub failed_writes: u64,
    /// Syncs of the store.
    pub syncs: u64,
    /// How often the write-ahead log had to be flushed before a write.
    pub log_flushes: u64,
    /// Misses that slept because every frame was in use.
    pub frame_waits: u64,
    /// Misses that waited for a write.
    pub write_waits: u64,
    /// Hits that had to wait for the page's latch, or for its load.
    pub page_waits: u64,
    /// The latency of the store's reads. After the first thousand pages, the reads of one page in
    /// eight are timed. A small prefetch or a task's miss that is copied from the OS page cache at
    /// once is not timed.
    pub read_latency: Latency,
    /// The latency of the store's writes.
    pub write_latency: Latency,
    /// The latency of the store's syncs.
    pub sync_latency: Latency,
}

impl Stats {
    pub(crate) fn of(counters: &Counters) -> Self {
        Self {
            hits: counters.get(Counter::Hits),
            misses: counters.get(Counter::Misses),
            pages_read: counters.get(Counter::PagesRead),
            evictions: counters.get(Counter::Evictions),
            ring_reuses: counters.get(Counter::RingReuses),
            read_ahead_used: counters.get(Counter::ReadAheadUsed),
            read_ahead_wasted: counters.get(Counter::ReadAheadWasted),
            eviction_writes: counters.get(Counter::EvictionWrites),
            ring_writes: counters.get(Counter::RingWrites),
            background_writes: counters.get(Counter::BackgroundWrites),
            checkpoint_writes: counters.get(Counter::CheckpointWrites),
            write_through_writes: counters.get(Counter::WriteThroughWrites),
            failed_writes: counters.get(Counter::FailedWrites),
            syncs: counters.get(Counter::Syncs),
            log_flushes: counters.get(Counter::LogFlushes),
            frame_waits: counters.get(Counter::FrameWaits),
            write_waits: counters.get(Counter::WriteWaits),
            page_waits: counters.get(Counter::PageWaits),
            read_latency: counters.reads.snapshot(),
            write_latency: counters.writes.snapshot(),
            sync_latency: counters.syncs.snapshot(),
        }
    }

    /// The counts and the latencies of the interval between `earlier` and these statistics.
    #[must_use]
    pub fn since(&self, earlier: &Self) -> Self {
        let added = |count: fn(&Self) -> u64| count(self).saturating_sub(count(earlier));
        Self {
            hits: added(|stats| stats.hits),
            misses: added(|stats| stats.misses),
            pages_read: added(|stats| stats.pages_read),
            evictions: added(|stats| stats.evictions),
            ring_reuses: added(|stats| stats.ring_reuses),
            read_ahead_used: added(|stats| stats.read_ahead_used),
            read_ahead_wasted: added(|stats| stats.read_ahead_wasted),
            eviction_writes: added(|stats| stats.eviction_writes),
            ring_writes: added(|stats| stats.ring_writes),
            background_writes: added(|stats| stats.background_writes),
            checkpoint_writes: added(|stats| stats.checkpoint_writes),
            write_through_writes: added(|stats| stats.write_through_writes),
            failed_writes: added(|stats| stats.failed_writes),
            syncs: added(|stats| stats.syncs),
            log_flushes: added(|stats| stats.log_flushes),
            frame_waits: added(|stats| stats.frame_waits),
            write_waits: added(|stats| stats.write_waits),
            page_waits: added(|stats| stats.page_waits),
            read_latency: self.read_latency.since(&earlier.read_latency),
            write_latency: self.write_latency.since(&earlier.write_latency),
            sync_latency: self.sync_latency.since(&earlier.sync_latency),
        }
    }

    /// The share of requests that were hits, from 0 to 1. It is 0 before the first request.
    pub fn hit_ratio(&self) -> f64 {
        self.hits as f64 / (self.hits + self.misses).max(1) as f64
    }

    /// Pages written, whatever the cause.
    pub fn pages_written(&self) -> u64 {
        self.eviction_writes
            + self.ring_writes
            + self.background_writes
            + self.checkpoint_writes
            + self.write_through_writes
    }
}
