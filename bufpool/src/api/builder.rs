//! The choices that are made when a pool is built.

use std::sync::Arc;
use std::time::Duration;

use crate::directory::{Dimensions, MAX_PARTITIONS};
use crate::engine::Settings;
use crate::sys::clock::Clock;
use crate::{BufferPool, Error, ErrorKind, Policy, Result};

/// Frame indices share a word with flags. This many frames of 4 KiB are 4 TiB.
const MAX_FRAMES: usize = 1 << 30;
const MAX_IO_THREADS: usize = 256;

pub(crate) fn is_page_size(bytes: usize) -> bool {
    bytes.is_power_of_two() && (512..=1 << 20).contains(&bytes)
}

#[derive(Clone, Copy, Debug)]
enum Size {
    Frames(usize),
    Bytes(usize),
}

impl Size {
    fn frames(self, page_size: usize) -> usize {
        match self {
            Self::Frames(frames) => frames,
            Self::Bytes(bytes) => bytes / page_size,
        }
    }
}

/// Builds a [`BufferPool`]. Every setting has a default.
///
/// ```
/// use bufpool::{BufferPool, Policy};
///
/// let pool = BufferPool::builder().memory(8 << 20).page_size(8192).policy(Policy::lru()).build()?;
/// assert_eq!(pool.frame_count(), 1024);
/// # Ok::<(), bufpool::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct PoolBuilder {
    size: Size,
    max_size: Option<Size>,
    partitions: Option<usize>,
    page_size: usize,
    pub(super) settings: Settings,
}

impl Default for PoolBuilder {
    fn default() -> Self {
        let settings = Settings {
            policy: Policy::default(),
            wait_timeout: Duration::from_secs(5),
            io_threads: 4,
            background_writer: true,
            max_dirty_age: None,
            eviction_batch: 64,
            clock: Clock::default(),
        };
        Self {
            size: Size::Bytes(64 << 20),
            max_size: None,
            partitions: None,
            page_size: 4096,
            settings,
        }
    }
}

impl PoolBuilder {
    /// Sets the pool's size as a number of frames, from 1 to 2³⁰.
    pub fn frames(mut self, frames: usize) -> Self {
        self.size = Size::Frames(frames);
        self
    }

    /// Sets the pool's size in bytes: it gets as many frames as fit in `bytes`. The default is 64
    /// MiB.
    ///
    /// The frames' headers and the write buffers take memory in addition. The repository's
    /// `docs/process.md` says how much.
    pub fn memory(mut self, bytes: usize) -> Self {
        self.size = Size::Bytes(bytes);
        self
    }

    /// Sets the most frames that [`resize`](BufferPool::resize) can give the pool, up to 2³⁰. By
    /// default that is the size with which it is built.
    ///
    /// The pool reserves address space for that many frames, which may exceed the machine's memory.
    /// Only its page table takes memory in proportion, up to 16 bytes for each frame.
    pub fn max_frames(mut self, frames: usize) -> Self {
        self.max_size = Some(Size::Frames(frames));
        self
    }

    /// Like [`max_frames`](Self::max_frames), with as many frames as fit in `bytes`.
    pub fn max_memory(mut self, bytes: usize) -> Self {
        self.max_size = Some(Size::Bytes(bytes));
        self
    }

    /// Sets the number of partitions, from 1 to 256. Each has an equal share of the frames, and its
    /// own lock and instance of the policy, so misses in different partitions run in parallel. The
    /// pool can still hold any pages, up to its size.
    ///
    /// By default a pool has one partition for every 32,768 frames, and gains and loses partitions
    /// as it is resized. A pool of at least 131,072 frames has twice as many if it would otherwise
    /// have fewer than four for each core. A pool with a policy of your own has only one.
    ///
    /// Only a pool with one partition evicts the same pages as a
    /// [`Simulator`](crate::policy::Simulator). A policy's setting that is a number of pages
    /// applies to each partition.
    pub fn partitions(mut self, partitions: usize) -> Self {
        self.partitions = Some(partitions);
        self
    }

    /// Sets the page size, which is a power of two from 512 bytes to 1 MiB. The default is 4096.
    /// Every attached store must have the same page size.
    pub fn page_size(mut self, bytes: usize) -> Self {
        self.page_size = bytes;
        self
    }

    /// Sets the replacement policy. The default is [`Policy::default`].
    pub fn policy(mut self, policy: Policy) -> Self {
        self.settings.policy = policy;
        self
    }

    /// Sets how long a miss waits for a frame while all frames are pinned or latched, before it
    /// fails. It also limits the waits of a [cleanup lock](crate::PoolFile::write_for_cleanup) and
    /// of a [`resize`](BufferPool::resize). The default is 5 seconds, and [`Duration::MAX`] means
    /// no limit. A miss never times out while a frame is busy only with read-ahead or write-back.
    pub fn wait_timeout(mut self, timeout: Duration) -> Self {
        self.settings.wait_timeout = timeout;
        self
    }

    /// Sets the number of threads that read ahead and that write behind a bulk load, up to 256. The
    /// default is 4. With 0, a scan, a prefetch or a load does its I/O in the calling thread, still
    /// in batches.
    ///
    /// One file may use all of these threads. So that it does not stop the read-ahead of the others
    /// if its store stalls, the pool starts one more thread when a second file is attached.
    ///
    /// For [asynchronous requests](crate::PoolFile::read_async) the pool starts further threads on
    /// demand. If a store's reads block, this many of them are in progress for tasks at a time, and
    /// at least one. With 0, tasks get no read-ahead.
    pub fn io_threads(mut self, threads: usize) -> Self {
        self.settings.io_threads = threads;
        self
    }

    /// Sets whether the pool's own threads write dirty pages ahead of their eviction. They write
    /// the likely next victims at the pace of the misses, write behind a bulk load, and take over
    /// half of a large checkpoint. It is on by default. [`max_dirty_age`](Self::max_dirty_age)
    /// applies even when this is off.
    pub fn background_writer(mut self, on: bool) -> Self {
        self.settings.background_writer = on;
        self
    }

    /// Makes the background writer write each dirty page within about `age` of its change, if the
    /// disk keeps up. It does not sync. An `age` below a millisecond counts as a millisecond. By
    /// default there is no limit.
    pub fn max_dirty_age(mut self, age: Duration) -> Self {
        self.settings.max_dirty_age = Some(age.max(Duration::from_millis(1)));
        self
    }

    /// Sets how many dirty pages a miss may write in one batch when its victim is dirty, which
    /// spreads the cost of torn-write protection. The default is 64. A batch is also limited to an
    /// eighth of the pool and to 256 KiB.
    pub fn eviction_batch(mut self, pages: usize) -> Self {
        self.settings.eviction_batch = pages;
        self
    }

    /// Replaces the clock that policies see, for tests and replays. It must not run backward, and
    /// some policies read it at every hit.
    pub fn clock(mut self, now: impl Fn() -> Duration + Send + Sync + 'static) -> Self {
        self.settings.clock = Clock::Replaced(Arc::new(now));
        self
    }

    /// Builds the pool. This reserves its memory without touching it, and starts its threads.
    ///
    /// # Errors
    /// [`InvalidInput`](ErrorKind::InvalidInput) if a setting is outside its limits, and
    /// [`OutOfResources`](ErrorKind::OutOfResources) if the operating system refuses the memory or
    /// a thread.
    pub fn build(&self) -> Result<BufferPool> {
        let invalid = |message: String| Err(Error::new(ErrorKind::InvalidInput, message));
        let page_size = self.page_size;
        if !is_page_size(page_size) {
            return invalid(format!(
                "the page size must be a power of two from 512 bytes to 1 MiB, not {page_size}"
            ));
        }
        let frames = self.size.frames(page_size);
        if !(1..=MAX_FRAMES).contains(&frames) {
            return invalid(format!(
                "a pool has from 1 to {MAX_FRAMES} frames of {page_size} bytes, not {frames}"
            ));
        }
        let max_frames = self.max_size.map_or(frames, |size| size.frames(page_size));
        if !(frames..=MAX_FRAMES).contains(&max_frames) {
            return invalid(format!(
                "the maximum size must be from the pool's {frames} frames to {MAX_FRAMES}, not \
                 {max_frames}"
            ));
        }
        let partitions = self.partitions.or((!self.settings.policy.is_built_in).then_some(1));
        if let Some(partitions) = partitions.filter(|it| !(1..=MAX_PARTITIONS).contains(it)) {
            return invalid(format!(
                "a pool has from 1 to {MAX_PARTITIONS} partitions, not {partitions}"
            ));
        }
        if self.settings.io_threads > MAX_IO_THREADS {
            return invalid(format!(
                "a pool has at most {MAX_IO_THREADS} I/O threads, not {}",
                self.settings.io_threads
            ));
        }
        let dimensions = Dimensions { frames, max_frames, partitions, page_size };
        BufferPool::start(dimensions, self).map_err(|cause| {
            let size = if frames < max_frames { format!("{frames} to ") } else { String::new() };
            let message = format!(
                "cannot build a pool of {size}{max_frames} frames of {page_size} bytes: {cause}"
            );
            Error::new(ErrorKind::OutOfResources, message)
        })
    }
}
