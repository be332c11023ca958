//! The working set over time (Denning 1968): the distinct pages in each window of requests.

use std::collections::BTreeSet;
use std::hash::BuildHasher;

use anyhow::{Result, ensure};
use bufpool::policy::PageId;
use foldhash::quality::FixedState;

use crate::trace::Trace;
use crate::units::grouped;
use crate::usage::usage;

/// The default number of windows: enough to show phases, and few enough that each window is long.
const WINDOWS: u64 = 100;
const MAX_WINDOWS: u64 = 1_000_000;
/// The shortest default window. In a shorter one, the working set is little more than its length.
const MIN_WINDOW: u64 = 100;

/// The number of hashes in a window's sketch, which estimates its distinct pages to about 2%.
const SKETCH_SIZE: usize = 2048;

pub(super) struct WorkingSets {
    pub(super) window: u64,
    /// The distinct pages in each complete window. A partial last window would show as a false
    /// drop.
    pub(super) pages: Vec<u64>,
}

impl WorkingSets {
    pub(super) fn exact(trace: &Trace, window: Option<u64>) -> Result<Self> {
        let requests = trace.requests();
        let window = window.unwrap_or((requests / WINDOWS).max(MIN_WINDOW)).min(requests);
        ensure!(
            requests / window <= MAX_WINDOWS,
            usage(format!("--window makes more than {} windows", grouped(MAX_WINDOWS)))
        );
        let mut last_window = vec![u32::MAX; trace.pages.len()];
        let mut steps = trace.request_steps();
        let pages = (0..(requests / window) as u32).map(|index| {
            let is_new = |&step: &usize| {
                std::mem::replace(&mut last_window[trace.steps[step] as usize], index) != index
            };
            steps.by_ref().take(window as usize).filter(is_new).count() as u64
        });
        Ok(Self { window, pages: pages.collect() })
    }

    /// The minimum, the median and the maximum.
    pub(super) fn spread(&self) -> [u64; 3] {
        let mut pages = self.pages.clone();
        pages.sort_unstable();
        [0, pages.len() / 2, pages.len() - 1].map(|index| pages[index])
    }
}

/// Estimates the working sets of a stream of unknown length. Whenever there are too many windows,
/// adjacent pairs are merged.
pub(super) struct Sketches {
    window: u64,
    finished: Vec<Sketch>,
    current: Sketch,
    requests_in_current: u64,
}

impl Default for Sketches {
    fn default() -> Self {
        Self {
            window: MIN_WINDOW,
            finished: Vec::new(),
            current: Sketch::default(),
            requests_in_current: 0,
        }
    }
}

impl Sketches {
    #[inline]
    pub(super) fn record(&mut self, page: PageId) {
        self.current.insert(FixedState::default().hash_one(page));
        self.requests_in_current += 1;
        if self.requests_in_current == self.window {
            self.finish_window();
        }
    }

    fn finish_window(&mut self) {
        self.finished.push(std::mem::take(&mut self.current));
        self.requests_in_current = 0;
        if self.finished.len() as u64 == WINDOWS {
            let mut halves = std::mem::take(&mut self.finished).into_iter();
            while let (Some(mut first), Some(second)) = (halves.next(), halves.next()) {
                second.lowest.into_iter().for_each(|hash| first.insert(hash));
                self.finished.push(first);
            }
            self.window *= 2;
        }
    }

    pub(super) fn finish(mut self) -> WorkingSets {
        if self.finished.is_empty() {
            self.window = self.requests_in_current;
            self.finished.push(self.current);
        }
        let pages = self.finished.iter().map(|sketch| sketch.estimate().min(self.window));
        WorkingSets { window: self.window, pages: pages.collect() }
    }
}

/// A k-minimum-values sketch, which estimates the number of distinct hashes from the lowest ones.
#[derive(Default)]
struct Sketch {
    lowest: BTreeSet<u64>,
    /// The highest hash in `lowest`, once that holds `SKETCH_SIZE` hashes.
    bound: Option<u64>,
}

impl Sketch {
    #[inline]
    fn insert(&mut self, hash: u64) {
        if self.bound.is_none_or(|bound| hash < bound) && self.lowest.insert(hash) {
            if self.lowest.len() > SKETCH_SIZE {
                self.lowest.pop_last();
            }
            self.bound = self.lowest.last().copied().filter(|_| self.lowest.len() == SKETCH_SIZE);
        }
    }

    fn estimate(&self) -> u64 {
        self.bound.map_or(self.lowest.len() as u64, |bound| {
            ((SKETCH_SIZE - 1) as f64 * u64::MAX as f64 / bound as f64) as u64
        })
    }
}
