//! The miss-ratio curve of a running pool.

use super::queue::{Event, Queue};
use super::{Listener, Monitor, Seat};
use crate::id::PageId;
use crate::mrc::{Curve, Filter, Sampler};
use crate::os::{Mutex, MutexGuard, Process};
use crate::stats::LaneCount;
use crate::sys::lane::Lane;
use crate::{BufferPool, Result};

const SAMPLED_PAGES: usize = 8192;
/// The request that completes a batch works it off, unless another thread is at it.
const BATCH: usize = 64;
/// Room for what the others sample while that thread is interrupted.
const QUEUED: usize = 1 << 14;

pub(super) struct Sampling {
    requests: LaneCount,
    filter: Filter,
    queue: Queue,
    window: Mutex<Window>,
    /// A child of `fork` must not wait for the lock, and has seen no request (rule 12).
    process: Process,
}

/// What has been seen since the last reset.
struct Window {
    sampler: Sampler,
    sampled: u64,
    requests_before: u64,
    dropped_before: u64,
}

impl Window {
    fn absorb(&mut self, queue: &Queue, limit: usize) {
        self.sampled += queue.drain(limit, |event| self.sampler.record(event.page)) as u64;
    }
}

impl Sampling {
    fn new() -> Box<Self> {
        let sampler = Sampler::new(SAMPLED_PAGES);
        Box::new(Self {
            requests: LaneCount::default(),
            filter: sampler.filter(),
            queue: Queue::new(QUEUED),
            process: Process::current(),
            window: Mutex::new(Window {
                sampler,
                sampled: 0,
                requests_before: 0,
                dropped_before: 0,
            }),
        })
    }

    pub(super) fn note(&self, page: PageId) {
        self.requests.add_one(Lane::current());
        if !self.filter.admits(page) {
            return;
        }
        let position = self.queue.push(Event { page, is_write: false, ring: None });
        if position.is_none_or(|position| (position + 1).is_multiple_of(BATCH as u64))
            && let Some(mut window) = self.window.try_lock()
        {
            // More than a batch, so that a backlog shrinks; not all, so that no hit takes long.
            window.absorb(&self.queue, 4 * BATCH);
        }
    }

    fn up_to_date(&self) -> MutexGuard<'_, Window> {
        let mut window = self.window.lock();
        window.absorb(&self.queue, QUEUED);
        window
    }

    pub(super) fn curve(&self) -> Curve {
        if !self.process.is_current() {
            return Sampler::new(SAMPLED_PAGES).curve(0);
        }
        let window = self.up_to_date();
        let requests = self.requests.sum() - window.requests_before;
        // What was dropped is missing from the misses, so its share is left out of the requests.
        let dropped = self.queue.dropped() - window.dropped_before;
        let lost = dropped as f64 / (window.sampled + dropped).max(1) as f64;
        window.sampler.curve((requests as f64 * (1.0 - lost)).round() as u64)
    }

    fn reset(&self) {
        if !self.process.is_current() {
            return;
        }
        let mut window = self.up_to_date();
        window.sampler.forget_requests();
        window.sampled = 0;
        window.requests_before = self.requests.sum();
        window.dropped_before = self.queue.dropped();
    }
}

impl Monitor {
    /// `None` unless an estimator runs.
    pub(super) fn sampling(&self) -> Option<&Sampling> {
        self.sampling.get().filter(|_| self.is_listening(Listener::Estimator)).map(Box::as_ref)
    }
}

/// Follows a sample of a pool's pages, until it is dropped. It keeps the pool alive.
///
/// See [`BufferPool::estimate_miss_ratio`].
#[derive(Debug)]
#[must_use = "the estimate ends when this is dropped"]
pub struct Estimator(Seat);

impl BufferPool {
    /// Starts estimating how often LRU would miss with any number of frames. That takes about 1 MiB,
    /// whatever the pool's size, and no thread.
    ///
    /// ```
    /// # let directory = tempfile::tempdir()?;
    /// let pool = bufpool::BufferPool::builder().frames(100).build()?;
    /// # let file = pool.attach(bufpool::PageFile::create(directory.path().join("table"))?)?;
    /// # for _ in 0..150 { drop(file.allocate()?); }
    /// let estimator = pool.estimate_miss_ratio()?;
    /// for request in 0..3000 {
    ///     drop(file.read(request % 150)?);
    /// }
    /// assert_eq!(estimator.curve().miss_ratio(200), 0.05); // twice the memory holds the loop
    /// # Ok::<(), Box<dyn std::error::Error>>(())
    /// ```
    ///
    /// # Errors
    /// [`InUse`](crate::ErrorKind::InUse) if the pool has an estimator already.
    pub fn estimate_miss_ratio(&self) -> Result<Estimator> {
        let seat = Seat::take(self, Listener::Estimator)?;
        let sampling = seat.monitor().sampling.get_or_init(Sampling::new);
        sampling.up_to_date().sampler.forget_pages();
        sampling.reset();
        seat.listen();
        Ok(Estimator(seat))
    }
}

impl Estimator {
    fn sampling(&self) -> &Sampling {
        self.0.monitor().sampling().expect("it listens for as long as this lives")
    }

    /// The estimate for the requests since the start, or since the last [`reset`](Self::reset).
    ///
    /// The first request that it sees for a page counts as a miss, as in an empty pool.
    pub fn curve(&self) -> Curve {
        self.sampling().curve()
    }

    /// Forgets the requests so far but not the pages, so that the next curve is that of a warm pool
    /// under the work from now on. Its [distinct pages](Curve::distinct_pages) are the new ones.
    pub fn reset(&self) {
        self.sampling().reset();
    }
}
