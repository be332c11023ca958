//! Counts the hits and misses of one replay.

use super::options::ReplayOptions;
use crate::progress::Progress;

/// The number of points on a chart over time, which is about one for every three pixels.
const WINDOWS: u64 = 250;

/// A hit ratio over fewer requests than this is mostly noise.
const MIN_WINDOW: u64 = 20;

/// The results of a replay, not counting its warm-up.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Counts {
    pub requests: u64,
    pub misses: u64,
    pub io: Io,
    /// The cumulative requests and misses, warm-up included, at the end of each window.
    pub timeline: Vec<(u64, u64)>,
    pub difference: Option<Difference>,
}

/// The I/O that a replay has caused.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Io {
    /// Consecutive pages that are read together count as one call.
    pub read_calls: u64,
    pub pages_read: u64,
    pub write_backs: u64,
}

impl Io {
    fn since(self, earlier: Self) -> Self {
        Self {
            read_calls: self.read_calls - earlier.read_calls,
            pages_read: self.pages_read - earlier.pages_read,
            write_backs: self.write_backs - earlier.write_backs,
        }
    }
}

impl Counts {
    pub fn miss_ratio(&self) -> f64 {
        self.misses as f64 / self.requests as f64
    }

    /// The points of a miss-ratio curve, from the counts at each of `sizes`.
    pub fn curve(sizes: &[u64], counts: &[Self]) -> Vec<(f64, f64)> {
        sizes
            .iter()
            .zip(counts)
            .map(|(&frames, counts)| (frames as f64, counts.miss_ratio()))
            .collect()
    }
}

/// How a replay differs from the hits and misses that a database engine recorded.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Difference {
    /// The first request that differs, counted from 1.
    pub first_request: u64,
    pub requests: u64,
}

pub(super) struct Counter<'a> {
    /// These include the warm-up until `finish` subtracts it.
    counts: Counts,
    /// The misses and the I/O of the warm-up.
    uncounted: (u64, Io),
    /// The request after which the warm-up or a window ends.
    next_stop: u64,
    window: u64,
    options: &'a ReplayOptions,
    progress: &'a Progress,
}

impl<'a> Counter<'a> {
    pub(super) fn new(requests: u64, options: &'a ReplayOptions, progress: &'a Progress) -> Self {
        let window = requests.div_ceil(WINDOWS).max(MIN_WINDOW);
        Self {
            counts: Counts::default(),
            uncounted: Default::default(),
            next_stop: 1,
            window,
            options,
            progress,
        }
    }

    pub(super) fn seen(&self) -> u64 {
        self.counts.requests
    }

    /// Counts a request. `io` returns the total so far, and is called only at a stop.
    #[inline]
    pub(super) fn count(&mut self, hit: bool, io: impl FnOnce() -> Io) {
        if let Some(verdicts) = &self.options.verdicts
            && verdicts[self.counts.requests as usize] != hit
        {
            let first = Difference { first_request: self.counts.requests + 1, requests: 0 };
            self.counts.difference.get_or_insert(first).requests += 1;
        }
        self.count_many(1, u64::from(!hit), io);
    }

    /// The next request count at which `count_many` must stop exactly.
    pub(super) fn next_stop(&self) -> u64 {
        self.next_stop
    }

    #[inline]
    pub(super) fn count_many(&mut self, requests: u64, misses: u64, io: impl FnOnce() -> Io) {
        self.counts.requests += requests;
        self.counts.misses += misses;
        if self.counts.requests == self.next_stop {
            self.stop(io());
        }
    }

    #[cold]
    fn stop(&mut self, io: Io) {
        let Counts { requests, misses, .. } = self.counts;
        if requests == self.options.warmup {
            self.uncounted = (misses, io);
        }
        if requests.is_multiple_of(self.window) {
            self.counts.timeline.push((requests, misses));
            self.progress.advance(self.window);
        }
        self.next_stop = (requests + 1).next_multiple_of(self.window);
        if requests < self.options.warmup {
            self.next_stop = self.next_stop.min(self.options.warmup);
        }
    }

    pub(super) fn finish(self, io: Io) -> Counts {
        let mut counts = self.counts;
        if !counts.requests.is_multiple_of(self.window) {
            counts.timeline.push((counts.requests, counts.misses));
        }
        counts.requests -= self.options.warmup;
        counts.misses -= self.uncounted.0;
        counts.io = io.since(self.uncounted.1);
        counts
    }
}
