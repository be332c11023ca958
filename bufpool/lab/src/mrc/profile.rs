//! LRU's miss-ratio curve and the working sets, computed in one pass over a trace.

use anyhow::{Result, ensure};
use bufpool::mrc::{Curve, LruStack, Sampler};
use bufpool::policy::PageId;

use super::working_set::{Sketches, WorkingSets};
use crate::progress::Progress;
use crate::trace::{Action, ReadSummary, Source, Trace};

/// Requests between updates of the progress bar.
const PROGRESS_STEP: usize = 1 << 16;

pub struct Profile {
    pub summary: ReadSummary,
    pub distinct_pages: u64,
    /// The share of the distinct pages that are requested only once.
    pub one_hit_share: f64,
    pub(super) working_sets: WorkingSets,
    lru: Lru,
}

enum Lru {
    /// The misses at each pool size, from no frames to one frame for every page.
    Exact(Vec<u32>),
    Sampled(Curve),
}

impl Profile {
    /// Mattson's stack algorithm: a request hits in every pool that is larger than the page's depth
    /// in the LRU stack.
    pub fn exact(trace: &Trace, window: Option<u64>) -> Result<Self> {
        let pages = trace.pages.len();
        ensure!(pages <= LruStack::MAX_CAPACITY, "more than 2^30 distinct pages; use --sampled");
        let progress = Progress::new("Measuring", trace.steps.len() as u64);
        let mut stack = LruStack::new(pages);
        let mut was_reused = vec![false; pages];
        let mut misses = vec![0_u32; pages + 1];
        for step in trace.request_steps() {
            let page = trace.steps[step];
            let depth = stack.touch(page);
            misses[depth.map_or(pages, |depth| depth as usize)] += 1;
            was_reused[page as usize] = depth.is_some();
            if step % PROGRESS_STEP == 0 {
                progress.advance(PROGRESS_STEP as u64);
            }
        }
        for frames in (0..pages).rev() {
            misses[frames] += misses[frames + 1];
        }
        let accessed_once = was_reused.iter().filter(|&&reused| !reused).count();
        Ok(Self {
            summary: trace.summary.clone(),
            distinct_pages: trace.distinct_pages(),
            one_hit_share: accessed_once as f64 / pages as f64,
            working_sets: WorkingSets::exact(trace, window)?,
            lru: Lru::Exact(misses),
        })
    }

    /// Streams the trace, and estimates the profile in constant memory.
    pub fn sampled(source: &Source, samples: usize) -> Result<Self> {
        let mut sampler = Sampler::new(samples);
        let mut sketches = Sketches::default();
        let summary = source.stream(&mut |batch| {
            for request in batch.iter().filter(|request| request.action != Action::Unpin) {
                // A named file is identified by a 64-bit hash, whose upper half must count too.
                let page =
                    PageId::new(request.file as u32, request.page ^ (request.file >> 32 << 32));
                sampler.record(page);
                sketches.record(page);
            }
            Ok(())
        })?;
        let curve = sampler.curve(summary.requests);
        Ok(Self {
            summary,
            distinct_pages: curve.distinct_pages(),
            one_hit_share: curve.one_hit_share(),
            working_sets: sketches.finish(),
            lru: Lru::Sampled(curve),
        })
    }

    pub fn is_exact(&self) -> bool {
        matches!(self.lru, Lru::Exact(_))
    }

    /// The number of misses that LRU has in a pool of `frames` frames.
    pub fn misses(&self, frames: u64) -> u64 {
        match &self.lru {
            Lru::Exact(misses) => misses[frames.min(self.distinct_pages) as usize].into(),
            Lru::Sampled(curve) => {
                // An estimated stack depth can exceed the estimated number of pages; a true one
                // cannot.
                let frames = if frames < self.distinct_pages { frames } else { u64::MAX };
                let frames = usize::try_from(frames).unwrap_or(usize::MAX);
                (curve.miss_ratio(frames) * self.summary.requests as f64).round() as u64
            }
        }
    }

    pub fn miss_ratio(&self, frames: u64) -> f64 {
        self.misses(frames) as f64 / self.summary.requests as f64
    }

    /// Pool sizes from 1 to the number of pages, each larger than the last by about the share
    /// `step`.
    pub(super) fn sizes(&self, step: f64) -> impl Iterator<Item = u64> {
        let all = self.distinct_pages;
        std::iter::successors(Some(1), move |&frames| {
            (frames < all).then(|| all.min(frames + 1 + (frames as f64 * step) as u64))
        })
    }
}
