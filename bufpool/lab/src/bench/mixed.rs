//! The timed run: OLTP before, during and after a scan.
//!
//! Each phase lasts a fixed time, so a slow disk or a busy machine does less work but takes no
//! longer.

use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, Scope, ScopedJoinHandle};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use hdrhistogram::Histogram;
use rand::{Rng, SeedableRng};
use rand_distr::Zipf;
use rand_xoshiro::Xoshiro256PlusPlus;

use super::data_file::Pages;
use super::options::{Bench, ScanKind};
use super::scanner::Scanner;

/// Each phase is divided into this many intervals, which are the points of the chart.
const INTERVALS: usize = 20;
/// A point with fewer requests than this would be mostly noise.
const REQUESTS_PER_POINT: u64 = 300;

#[derive(Clone, Copy)]
pub(super) enum Phase {
    Before,
    During,
    After,
}

/// The OLTP requests and hits in one interval of time.
#[derive(Clone, Copy, Default)]
pub(super) struct Interval {
    pub(super) requests: u64,
    hits: u64,
}

impl Interval {
    /// Returns NaN if there were no requests.
    pub(super) fn hit_ratio(self) -> f64 {
        self.hits as f64 / self.requests as f64
    }

    fn plus(self, other: Self) -> Self {
        Self { requests: self.requests + other.requests, hits: self.hits + other.hits }
    }
}

/// The measurements of one thread, or the sum over all threads.
pub(super) struct Measurements {
    intervals: [Interval; 3 * INTERVALS],
    /// The latencies of the OLTP requests in each phase.
    nanoseconds: [Histogram<u64>; 3],
    pub(super) pages_scanned: u64,
}

impl Measurements {
    fn new() -> Self {
        let histogram = |_| Histogram::new_with_max(u64::MAX, 2).expect("the limits are valid");
        let (intervals, nanoseconds) =
            ([Interval::default(); 3 * INTERVALS], [(); 3].map(histogram));
        Self { intervals, nanoseconds, pages_scanned: 0 }
    }

    fn plus(mut self, other: Self) -> Self {
        self.intervals =
            std::array::from_fn(|index| self.intervals[index].plus(other.intervals[index]));
        self.nanoseconds.iter_mut().zip(other.nanoseconds).for_each(|(sum, more)| *sum += more);
        self.pages_scanned += other.pages_scanned;
        self
    }

    pub(super) fn oltp(&self, phase: Phase) -> Interval {
        let intervals = &self.intervals[phase as usize * INTERVALS..][..INTERVALS];
        intervals.iter().copied().fold(Interval::default(), Interval::plus)
    }

    pub(super) fn p99(&self, phase: Phase) -> Option<Duration> {
        let times = &self.nanoseconds[phase as usize];
        (!times.is_empty()).then(|| Duration::from_nanos(times.value_at_quantile(0.99)))
    }

    /// Returns pairs of a time, in units of one phase, and the hit ratio around that time. An
    /// interval with few requests is merged with the following intervals of its phase.
    pub(super) fn timeline(&self) -> Vec<(f64, f64)> {
        let (mut points, mut first, mut sum) = (Vec::new(), 0, Interval::default());
        for (end, &interval) in (1_usize..).zip(&self.intervals) {
            sum = sum.plus(interval);
            let left: u64 = self.intervals[end..end.next_multiple_of(INTERVALS)]
                .iter()
                .map(|s| s.requests)
                .sum();
            if sum.requests.min(left) >= REQUESTS_PER_POINT || end.is_multiple_of(INTERVALS) {
                points.push(((first + end) as f64 / 2.0 / INTERVALS as f64, sum.hit_ratio()));
                (first, sum) = (end, Interval::default());
            }
        }
        points
    }
}

struct Run<'a> {
    bench: &'a Bench,
    pages: Pages<'a>,
    /// OLTP's pages, the most popular first.
    ranking: Vec<u64>,
    /// When the first phase begins. Until then OLTP warms the pool.
    start: Instant,
    has_failed: AtomicBool,
}

pub(super) fn run(bench: &Bench, pages: Pages<'_>, ring: ScanKind) -> Result<Measurements> {
    let mut ranking: Vec<u64> = pages.layout.oltp.clone().collect();
    fastrand::Rng::with_seed(bench.seed).shuffle(&mut ranking);
    // Any pages can fill the pool, and sequential pages are the quickest to read.
    let filling = pages.layout.oltp.clone().take(pages.layout.frames as usize);
    pages.load(&filling.collect::<Vec<_>>())?;

    let start = Instant::now() + bench.phase / 2;
    let run = &Run { bench, pages, ranking, start, has_failed: AtomicBool::new(false) };
    thread::scope(|scope| {
        let oltp = (0..bench.threads).map(|index| run.spawn(scope, move || run.oltp(index)));
        let scans =
            (0..bench.scan_threads).map(|index| run.spawn(scope, move || run.scan(index, ring)));
        let threads: Vec<_> = oltp.chain(scans).collect::<Result<_>>()?;
        threads.into_iter().try_fold(Measurements::new(), |sum, thread| {
            Ok(sum.plus(thread.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))?))
        })
    })
}

impl Run<'_> {
    fn spawn<'scope>(
        &'scope self,
        scope: &'scope Scope<'scope, '_>,
        work: impl FnOnce() -> Result<Measurements> + Send + 'scope,
    ) -> Result<ScopedJoinHandle<'scope, Result<Measurements>>> {
        let stop_all = |_: &anyhow::Error| self.has_failed.store(true, Relaxed);
        let thread =
            thread::Builder::new().spawn_scoped(scope, move || work().inspect_err(stop_all));
        thread.context("cannot start a thread").inspect_err(stop_all)
    }

    fn start_of(&self, phase: Phase) -> Instant {
        self.start + self.bench.phase * phase as u32
    }

    /// The index of the interval that contains `time`, or `None` while the pool is being warmed.
    fn interval_at(&self, time: Instant) -> Option<usize> {
        let phases = time.checked_duration_since(self.start)?.div_duration_f64(self.bench.phase);
        Some((phases * INTERVALS as f64) as usize)
    }

    fn oltp(&self, index: u64) -> Result<Measurements> {
        let (pages, mut measurements) = (self.pages, Measurements::new());
        let mut random = Xoshiro256PlusPlus::seed_from_u64(self.bench.seed ^ index << 56);
        let ranks = Zipf::new(self.ranking.len() as f64, self.bench.skew)?;
        while !self.has_failed.load(Relaxed) {
            let number = self.ranking[random.sample(ranks) as usize - 1];
            let is_write = random.random_bool(self.bench.writes);
            let (is_hit, started) = (pages.file.is_resident(number), Instant::now());
            if is_write {
                pages.check_and_change(&mut pages.file.write(number)?)?;
            } else {
                pages.check(&pages.file.read(number)?)?;
            }
            let Some(index) = self.interval_at(started) else { continue };
            let Some(interval) = measurements.intervals.get_mut(index) else { break };
            *interval = interval.plus(Interval { requests: 1, hits: is_hit.into() });
            measurements.nanoseconds[index / INTERVALS]
                .saturating_record(started.elapsed().as_nanos() as u64);
        }
        Ok(measurements)
    }

    fn scan(&self, index: u64, ring: ScanKind) -> Result<Measurements> {
        let skip = self.pages.layout.table_pages() * index / self.bench.scan_threads;
        let mut scanner = Scanner::new(self.bench, self.pages, ring, skip);
        let (mut measurements, end) = (Measurements::new(), self.start_of(Phase::After));
        thread::sleep(self.start_of(Phase::During).saturating_duration_since(Instant::now()));
        while Instant::now() < end && !self.has_failed.load(Relaxed) {
            scanner.advance()?;
            measurements.pages_scanned += 1;
        }
        Ok(measurements)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sparse_intervals_are_merged_but_never_across_phases() {
        let mut measurements = Measurements::new();
        measurements.intervals[..INTERVALS].fill(Interval { requests: 1000, hits: 900 });
        measurements.intervals[INTERVALS..2 * INTERVALS].fill(Interval { requests: 40, hits: 10 });
        measurements.intervals[2 * INTERVALS] = Interval { requests: 2, hits: 1 };
        let points = measurements.timeline();
        assert_eq!((points[0], points[INTERVALS - 1]), ((0.025, 0.9), (0.975, 0.9)));
        assert_eq!(points[INTERVALS..], [(1.2, 0.25), (1.7, 0.25), (2.5, 0.5)]);
    }
}
