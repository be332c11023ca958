//! Samples a running pool's requests for the live miss-ratio curve.

use super::queue::{Event, Queue};
use crate::id::PageId;
use crate::mrc::{Curve, Filter, Sampler};
use crate::os::{Mutex, MutexGuard, Process};
use crate::stats::ShardedCounters;
use crate::sys::thread_slot::ThreadSlot;

const SAMPLED_PAGES: usize = 8192;
/// The request that completes a batch of this many processes the queue, unless another thread is
/// doing so.
const BATCH: usize = 64;
/// Space for the requests that other threads sample while the processing thread is preempted.
const QUEUED: usize = 1 << 14;

pub(crate) struct Sampling {
    requests: ShardedCounters,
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
    pub(super) fn new() -> Box<Self> {
        let sampler = Sampler::new(SAMPLED_PAGES);
        Box::new(Self {
            requests: ShardedCounters::default(),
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
        self.requests.add(0, 1, ThreadSlot::current());
        if !self.filter.admits(page) {
            return;
        }
        let position = self.queue.push(Event { page, is_write: false, ring: None });
        if position.is_none_or(|position| (position + 1).is_multiple_of(BATCH as u64))
            && let Some(mut window) = self.window.try_lock()
        {
            // Take more than a batch, so that a backlog shrinks, but not everything, so that no hit
            // takes long.
            window.absorb(&self.queue, 4 * BATCH);
        }
    }

    fn up_to_date(&self) -> MutexGuard<'_, Window> {
        let mut window = self.window.lock();
        window.absorb(&self.queue, QUEUED);
        window
    }

    pub(crate) fn curve(&self) -> Curve {
        if !self.process.is_current() {
            return Sampler::new(SAMPLED_PAGES).curve(0);
        }
        let window = self.up_to_date();
        let requests = self.requests.sum(0) - window.requests_before;
        // Dropped samples are missing from the misses, so the same share of the requests is left
        // out.
        let dropped = self.queue.dropped() - window.dropped_before;
        let lost = dropped as f64 / (window.sampled + dropped).max(1) as f64;
        window.sampler.curve((requests as f64 * (1.0 - lost)).round() as u64)
    }

    /// Starts afresh, with no page known.
    pub(crate) fn restart(&self) {
        self.up_to_date().sampler.forget_pages();
        self.reset();
    }

    pub(crate) fn reset(&self) {
        if !self.process.is_current() {
            return;
        }
        let mut window = self.up_to_date();
        window.sampler.forget_requests();
        window.sampled = 0;
        window.requests_before = self.requests.sum(0);
        window.dropped_before = self.queue.dropped();
    }
}
