//! A whole trace in memory, at five bytes per request, so that it can be replayed many times.

use std::collections::hash_map::Entry;

use anyhow::{Context, Result, ensure};
use bufpool::Strategy;
use bufpool::policy::PageId;
use foldhash::{HashMap, HashSet};

use super::request::{Action, Request};
use super::sink::{Consumer, ReadSummary};
use super::source::Source;
use crate::units::grouped;

/// Steps are indexed with 32 bits, and the highest value is reserved.
const MAX_STEPS: usize = 4_000_000_000;

/// Files and pages keep their own numbers, on which a policy may depend, if all are below these
/// limits. Otherwise they are hashes or too sparse for a pool, and are renumbered in order of
/// appearance.
const FILE_LIMIT: u64 = 1 << 10;
const PAGE_LIMIT: u64 = 1 << 40;

/// A ring buffer that some requests of a trace use.
#[derive(Clone, Copy, Debug)]
pub struct Ring {
    pub strategy: Strategy,
    /// Whether the trace numbers its ring buffers. If not, each file has one for each strategy.
    pub is_numbered: bool,
    pub last_step: usize,
}

/// A loaded trace. It consists of steps, each of which is a request or an unpin.
#[derive(Default)]
pub struct Trace {
    /// For each step, an index into `pages`.
    pub steps: Vec<u32>,
    pub actions: Vec<Action>,
    /// The distinct pages, in order of appearance.
    pub pages: Vec<PageId>,
    /// Whether the pages' numbers are only their indexes, and so say nothing of their neighbours.
    pub is_renumbered: bool,
    pub rings: Vec<Ring>,
    /// For each step, 1 plus an index into `rings`, or 0 for none. Trailing zeros are left out.
    ring_numbers: Vec<u32>,
    pub summary: ReadSummary,
}

impl Trace {
    pub fn load(source: &Source) -> Result<Self> {
        Self::collect(|consume| source.stream(consume))
    }

    /// Builds a trace from the requests that `read` passes to its consumer.
    pub fn collect(read: impl FnOnce(Consumer<'_>) -> Result<ReadSummary>) -> Result<Self> {
        let mut loader = Loader::default();
        loader.trace.summary = read(&mut |batch| loader.add(batch))?;
        Ok(loader.finish())
    }

    pub fn requests(&self) -> u64 {
        self.summary.requests
    }

    pub fn distinct_pages(&self) -> u64 {
        self.pages.len() as u64
    }

    /// The number of requests that write, among those after the first `skipped`.
    pub fn writes(&self, skipped: u64) -> u64 {
        let requests = self.actions.iter().filter(|&&action| action != Action::Unpin);
        requests.skip(skipped as usize).filter(|&&action| action == Action::Write).count() as u64
    }

    /// The index into `rings` of the ring buffer that `step` uses.
    #[inline]
    pub fn ring_at(&self, step: usize) -> Option<usize> {
        (*self.ring_numbers.get(step)? as usize).checked_sub(1)
    }

    /// The steps that are requests.
    pub fn request_steps(&self) -> impl DoubleEndedIterator<Item = usize> {
        (0..self.steps.len()).filter(|&step| self.actions[step] != Action::Unpin)
    }
}

/// The length of each file, which is taken to end with the last of its `pages`.
pub fn page_counts<'a>(pages: impl IntoIterator<Item = &'a PageId>) -> HashMap<u32, u64> {
    let mut counts = HashMap::default();
    for page in pages {
        let count = counts.entry(page.file).or_default();
        *count = page.number.saturating_add(1).max(*count);
    }
    counts
}

#[derive(Default)]
struct Loader {
    trace: Trace,
    /// A table for each file keeps the keys small.
    files: Vec<(u64, HashMap<u64, u32>)>,
    file_indexes: HashMap<u64, u32>,
    /// The index of the last request's file, which is most often the next one's too.
    file: u32,
    ring_numbers: HashMap<(u32, Strategy, u32), u32>,
    pinned: HashSet<u32>,
}

impl Loader {
    fn add(&mut self, batch: &[Request]) -> Result<()> {
        const OUT_OF_MEMORY: &str =
            "the trace does not fit in memory; read a part of it with --limit";
        let Trace { steps, actions, pages, .. } = &mut self.trace;
        ensure!(
            steps.len() + batch.len() <= MAX_STEPS,
            "more than {} requests; read a part with --limit",
            grouped(MAX_STEPS as u64)
        );
        steps.try_reserve(batch.len()).context(OUT_OF_MEMORY)?;
        actions.try_reserve(batch.len()).context(OUT_OF_MEMORY)?;
        pages.try_reserve(batch.len()).context(OUT_OF_MEMORY)?;
        for request in batch {
            let page = self.page_index(request);
            match request.action {
                Action::Pin => _ = self.pinned.insert(page),
                Action::Unpin => ensure!(
                    self.pinned.remove(&page),
                    "event {}: page {} is not pinned; one unpin releases all earlier pins on its page",
                    grouped(self.trace.steps.len() as u64 + 1),
                    request.page
                ),
                Action::Read | Action::Write => {}
            }
            if let Some(strategy) = request.strategy.filter(|_| request.action != Action::Unpin) {
                self.add_to_ring(strategy, request.ring);
            }
            self.trace.steps.push(page);
            self.trace.actions.push(request.action);
        }
        Ok(())
    }

    #[inline]
    fn page_index(&mut self, request: &Request) -> u32 {
        if self.files.get(self.file as usize).is_none_or(|&(file, _)| file != request.file) {
            self.file = *self.file_indexes.entry(request.file).or_insert_with(|| {
                self.files.push((request.file, HashMap::default()));
                self.files.len() as u32 - 1
            });
        }
        match self.files[self.file as usize].1.entry(request.page) {
            Entry::Occupied(known) => *known.get(),
            Entry::Vacant(new) => {
                self.trace.pages.push(PageId::new(self.file, request.page));
                *new.insert(self.trace.pages.len() as u32 - 1)
            }
        }
    }

    fn add_to_ring(&mut self, strategy: Strategy, id: u32) {
        let Trace { rings, ring_numbers, steps, .. } = &mut self.trace;
        let number = *self.ring_numbers.entry((self.file, strategy, id)).or_insert_with(|| {
            rings.push(Ring { strategy, is_numbered: id != 0, last_step: 0 });
            rings.len() as u32
        });
        rings[number as usize - 1].last_step = steps.len();
        ring_numbers.resize(steps.len(), 0);
        ring_numbers.push(number);
    }

    fn finish(mut self) -> Trace {
        let keeps_files = self.files.iter().all(|&(file, _)| file < FILE_LIMIT);
        let keeps_pages = self.trace.pages.iter().all(|page| page.number < PAGE_LIMIT);
        self.trace.is_renumbered = !keeps_pages;
        for (index, page) in self.trace.pages.iter_mut().enumerate() {
            if keeps_files {
                page.file = self.files[page.file as usize].0 as u32;
            }
            if !keeps_pages {
                page.number = index as u64;
            }
        }
        self.trace
    }
}
