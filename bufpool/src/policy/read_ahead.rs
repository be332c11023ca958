//! The rule for automatic read-ahead, which the pool and the simulator share.
//!
//! It sees only misses, and the first use of each page that was read ahead, so a hit costs nothing.
//! A *stream* is a run of such requests for ascending pages. A *window* is the range of pages that
//! is read ahead for a stream at one time. `docs/read-ahead.md` gives the reasons for the numbers.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use crate::sys::sync::MODELLED;

/// The streams of one file that are followed at once.
const STREAMS: usize = 16;
/// A request may skip this many pages at no cost to its stream.
const MAX_SKIP: u64 = 1;
/// Each request of a stream, up to this many, lets it outlast `STREAMS` more random misses.
const MAX_CREDIT: u64 = 8;

const MIN_WINDOW: u64 = 4;
/// Together with the page that missed, this fills one batch of a pool.
pub(crate) const MAX_WINDOW: usize = if MODELLED { 1 } else { 255 };
/// The latest windows of all streams share this fraction of the frames. A stream is at most two
/// windows ahead, so together they hold an eighth of the pool, as a ring buffer may.
const WINDOW_DIVISOR: u64 = if MODELLED { 1 } else { 16 };
/// A smaller window is not worth another thread's work, so it waits for a miss.
const MIN_EARLY_WINDOW: u64 = 8;
/// The next window is read when this fraction of the run's length is left, or else one window.
const LEAD_DIVISOR: u64 = 8;
/// A longer run would change neither of the two, and would take longer to die down.
const MAX_RUN: u64 = LEAD_DIVISOR * MAX_WINDOW as u64;

/// The bounds on the number of requests with which a stream starts to read ahead.
const MIN_THRESHOLD: u64 = if MODELLED { 2 } else { 3 };
const MAX_THRESHOLD: u64 = 48;
/// The threshold halves or doubles once used and wasted pages differ by this many.
const SCORE_LIMIT: i64 = 64;

/// How a request found its pages.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Demand {
    Miss,
    /// They had been read ahead, and nobody had requested them yet.
    FirstUse,
}

/// Counts the pages that all the streams of a pool have requested, so that each knows its share.
#[derive(Default)]
pub(crate) struct StreamClock(AtomicU64);

#[derive(Clone, Copy, Default)]
struct Stream {
    /// The page after the last one that was requested.
    next: u64,
    /// The page after the last one that was requested or read ahead.
    frontier: u64,
    requests: u64,
    /// The length of the run, less penalties for wasted pages.
    pages: u64,
    /// The file's count of requests at the last one of this stream.
    last_request: u64,
    /// The pool's clock at the last window, and the pages that this stream has requested since.
    last_window: u64,
    pages_since: u64,
}

/// Finds the streams among one file's requests, and decides what to read ahead for them.
pub(crate) struct StreamDetector {
    streams: [Stream; STREAMS],
    requests: u64,
    threshold: u64,
    /// The pages that were used, less those that were wasted, since the threshold last changed.
    score: i64,
}

impl Default for StreamDetector {
    fn default() -> Self {
        Self { streams: Default::default(), requests: 0, threshold: MIN_THRESHOLD, score: 0 }
    }
}

impl StreamDetector {
    /// Notes one request for `pages` in a pool of `frames`, and returns the window to read now,
    /// which is usually empty. It may include pages that are resident or do not exist. `is_unused`
    /// tells whether a page was read ahead and is still waiting for its first request.
    pub(crate) fn observe(
        &mut self,
        pages: Range<u64>,
        demand: Demand,
        frames: usize,
        clock: &StreamClock,
        is_unused: impl Fn(u64) -> bool,
    ) -> Range<u64> {
        self.requests += 1;
        let count = pages.end - pages.start;
        let continued = (0..STREAMS).filter(|&it| self.streams[it].is_continued_by(&pages, demand));
        let Some(index) = continued.max_by_key(|&it| self.streams[it].last_request) else {
            match demand {
                Demand::Miss => self.start_stream(pages, clock.0.load(Relaxed)),
                Demand::FirstUse => self.add_to_score(count as i64),
            }
            return 0..0;
        };
        let now = clock.0.fetch_add(count, Relaxed) + count;
        let stream = &mut self.streams[index];
        let skipped = stream.next..pages.start.min(stream.frontier);
        let wasted = skipped.filter(|&page| is_unused(page)).count() as u64;
        stream.advance(pages, demand, wasted);
        stream.last_request = self.requests;
        let (requests, threshold) = (stream.requests, self.threshold);
        let is_started = demand == Demand::FirstUse || requests >= threshold;
        let window = if is_started { stream.next_window(demand, frames as u64, now) } else { 0..0 };
        // A miss that a lower threshold would have saved counts too, or else the threshold would
        // stay high once runs have become longer.
        let is_gain = demand == Demand::FirstUse
            || ((threshold / 2).max(MIN_THRESHOLD) + 1..=threshold).contains(&requests);
        self.add_to_score(if is_gain { count as i64 } else { 0 } - wasted as i64);
        window
    }

    /// Ends any stream that has read `page` ahead for a caller that replaces it without reading.
    pub(crate) fn note_overwrite(&mut self, page: u64) {
        let mistaken = self.streams.iter_mut().filter(|it| (it.next..it.frontier).contains(&page));
        mistaken.for_each(|stream| *stream = Stream::default());
    }

    /// Replaces the stream that seems least likely to go on. What is left of its window is wasted.
    fn start_stream(&mut self, pages: Range<u64>, now: u64) {
        let oldest = self.streams.iter_mut().min_by_key(|stream| {
            let credit = stream.requests.saturating_sub(1).min(MAX_CREDIT);
            stream.last_request + credit * STREAMS as u64
        });
        let new = Stream {
            next: pages.end,
            frontier: pages.end,
            requests: 1,
            pages: pages.end - pages.start,
            last_request: self.requests,
            last_window: now,
            pages_since: 0,
        };
        let old = std::mem::replace(oldest.expect("there are streams"), new);
        self.add_to_score(-((old.frontier - old.next) as i64));
    }

    fn add_to_score(&mut self, pages: i64) {
        self.score += pages;
        if self.score.abs() >= SCORE_LIMIT {
            let threshold = if self.score > 0 { self.threshold / 2 } else { self.threshold * 2 };
            (self.threshold, self.score) = (threshold.clamp(MIN_THRESHOLD, MAX_THRESHOLD), 0);
        }
    }
}

impl Stream {
    /// The pages up to the frontier may be skipped, since some were resident and gave plain hits.
    /// A first use beyond it comes from the user's own prefetch, which needs no help.
    fn is_continued_by(&self, pages: &Range<u64>, demand: Demand) -> bool {
        let is_in_reach = match demand {
            Demand::Miss => pages.start <= self.frontier.saturating_add(MAX_SKIP),
            Demand::FirstUse => pages.start < self.frontier,
        };
        self.requests > 0 && pages.end > self.next && is_in_reach
    }

    fn advance(&mut self, pages: Range<u64>, demand: Demand, wasted: u64) {
        // A page of the window was evicted, refused or unreadable, so the next one is smaller.
        if demand == Demand::Miss && pages.end <= self.frontier {
            self.pages /= 2;
        }
        self.frontier = match demand {
            Demand::Miss => pages.end,
            Demand::FirstUse => pages.end.max(self.frontier),
        };
        let (count, penalty) =
            (pages.end - pages.start, if wasted > MAX_SKIP { wasted } else { 0 });
        self.pages = (self.pages + count).saturating_sub(penalty).min(MAX_RUN);
        // A stream that has become too sparse must prove itself again.
        self.requests = if self.pages == 0 { 1 } else { self.requests + 1 };
        (self.next, self.pages_since) = (pages.end, self.pages_since + count);
    }

    /// A window is as long as the run so far, which bounds the waste at the run's end. While it
    /// grows, each is read with a miss. After that, it is read before the last one runs out.
    fn next_window(&mut self, demand: Demand, frames: u64, now: u64) -> Range<u64> {
        let all_pages = now.saturating_sub(self.last_window).max(1);
        let share = (frames / WINDOW_DIVISOR).saturating_mul(self.pages_since) / all_pages;
        let size = self.pages.max(MIN_WINDOW).min(share).min(MAX_WINDOW as u64);
        let is_due = (MIN_EARLY_WINDOW..self.pages).contains(&size)
            && self.frontier - self.next < size.min(self.pages / LEAD_DIVISOR);
        // An empty window starts a new measurement of the share, so a pause is soon forgotten.
        if demand == Demand::FirstUse && !is_due && size > 0 {
            return 0..0;
        }
        let window = self.frontier..self.frontier.saturating_add(size);
        (self.frontier, self.last_window, self.pages_since) = (window.end, now, 0);
        window
    }
}
