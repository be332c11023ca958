//! Samples the pages with the lowest hashes.

use std::collections::BinaryHeap;
use std::fmt;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use foldhash::fast::FixedState;
use hashbrown::HashMap;

use super::curve::{BUCKETS, bucket};
use super::{Curve, LruStack};
use crate::id::PageId;

/// Lets any thread test whether a page is in a [`Sampler`]'s sample.
#[derive(Clone, Debug)]
pub(crate) struct Filter(Arc<AtomicU64>);

impl Filter {
    /// Whether `page` is in the sample. This takes a hash and one load, and writes nothing.
    ///
    /// The sample only shrinks, so an answer that is out of date does no harm.
    #[inline]
    pub(crate) fn admits(&self, page: PageId) -> bool {
        hash(page) < self.threshold()
    }

    #[inline]
    fn threshold(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// The finaliser of SplitMix64. One multiplication would be cheaper, but it would include or
/// exclude whole groups of pages that lie a fixed stride apart.
#[inline]
fn hash(page: PageId) -> u64 {
    let salt = (u64::from(page.file) + 1).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut bits = page.number.wrapping_add(salt);
    bits = (bits ^ bits >> 30).wrapping_mul(0xbf58_476d_1ce4_e5b9);
    bits = (bits ^ bits >> 27).wrapping_mul(0x94d0_49bb_1331_11eb);
    bits ^ bits >> 31
}

/// Estimates a miss-ratio [`Curve`] from a stream of requests, in fixed memory.
///
/// The sampler tracks every page until it reaches its capacity. From then on it lowers its sampling
/// rate as new pages appear. Only [`new`](Self::new) and [`curve`](Self::curve) allocate.
pub struct Sampler {
    filter: Filter,
    capacity: usize,
    /// The sampled pages, by hash.
    pages: HashMap<u64, SampledPage, FixedState>,
    hashes: BinaryHeap<u64>,
    stack: LruStack,
    /// The number of pages that each sampled page represents, and so the weight of each of its
    /// requests.
    weight: f64,
    reuses: Box<[f64]>,
    compulsory_misses: f64,
}

#[derive(Clone, Copy)]
struct SampledPage {
    item: u32,
    was_reused: bool,
}

impl Sampler {
    /// The most pages that a sampler tracks. Accuracy stops improving long before this limit.
    pub const MAX_PAGES: usize = 1 << 22;

    /// Creates a sampler that tracks at most `pages` pages. The number is clamped to the range from
    /// 1 to [`MAX_PAGES`](Self::MAX_PAGES). Each page takes about 100 bytes, and 8,192 pages are
    /// enough for most workloads.
    pub fn new(pages: usize) -> Self {
        let capacity = pages.clamp(1, Self::MAX_PAGES);
        Self {
            filter: Filter(Arc::new(AtomicU64::new(u64::MAX))),
            capacity,
            // A table that is at most half full clears its tombstones in place.
            pages: HashMap::with_capacity_and_hasher(2 * capacity, FixedState::default()),
            hashes: BinaryHeap::with_capacity(capacity),
            stack: LruStack::new(capacity),
            weight: 1.0,
            reuses: vec![0.0; BUCKETS].into(),
            compulsory_misses: 0.0,
        }
    }

    /// Returns the test that [`record`](Self::record) starts with, so that threads can apply it
    /// without locking the sampler. Requests that fail the test need not be recorded.
    pub(crate) fn filter(&self) -> Filter {
        self.filter.clone()
    }

    /// Records a request for `page`.
    #[inline]
    pub fn record(&mut self, page: PageId) {
        let hash = hash(page);
        if hash < self.filter.threshold() {
            self.record_sampled(hash);
        }
    }

    /// Returns the estimate so far. `requests` is the total number of requests, sampled or not.
    pub fn curve(&self, requests: u64) -> Curve {
        let requested_once = self.pages.values().filter(|page| !page.was_reused).count();
        let one_hit_share = requested_once as f64 / self.pages.len().max(1) as f64;
        Curve::new(&self.reuses, self.compulsory_misses, one_hit_share, requests)
    }

    /// Resets the counts, but keeps the recency order of the pages.
    pub(crate) fn forget_requests(&mut self) {
        self.reuses.fill(0.0);
        self.compulsory_misses = 0.0;
    }

    /// Resets everything. Existing clones of the filter stay connected to this sampler.
    pub(crate) fn forget_pages(&mut self) {
        *self = Self { filter: self.filter(), ..Self::new(self.capacity) };
        self.filter.0.store(u64::MAX, Relaxed);
    }

    fn record_sampled(&mut self, hash: u64) {
        if let Some(page) = self.pages.get_mut(&hash) {
            page.was_reused = true;
            let depth = self.stack.touch(page.item).unwrap_or(0);
            self.reuses[bucket((f64::from(depth) * self.weight) as u64).0] += self.weight;
            return;
        }
        self.compulsory_misses += self.weight;
        if let Some(item) = self.allocate_item(hash) {
            self.pages.insert(hash, SampledPage { item, was_reused: false });
            self.hashes.push(hash);
            self.stack.touch(item);
        }
    }

    /// Returns a stack item for a new page. If the sample is full, this drops the page with the
    /// highest hash, and returns `None` if that is the new page.
    fn allocate_item(&mut self, hash: u64) -> Option<u32> {
        if self.pages.len() < self.capacity {
            return Some(self.pages.len() as u32);
        }
        let highest = hash.max(*self.hashes.peek()?);
        self.filter.0.store(highest, Relaxed);
        self.weight = u64::MAX as f64 / highest as f64;
        let dropped = self.pages.remove(&highest)?;
        self.hashes.pop();
        self.stack.remove(dropped.item);
        Some(dropped.item)
    }
}

impl fmt::Debug for Sampler {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Sampler")
            .field("pages", &self.pages.len())
            .field("rate", &self.weight.recip())
            .finish_non_exhaustive()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn page(number: u64) -> PageId {
        PageId::new(0, number)
    }

    #[test]
    fn a_sample_that_holds_every_page_is_exact() {
        let mut sampler = Sampler::new(5);
        assert_eq!(sampler.curve(0).miss_ratio(1), 0.0);
        [1, 2, 3, 4, 1, 2, 5, 1, 2, 3, 4, 1]
            .map(page)
            .into_iter()
            .for_each(|page| sampler.record(page));
        let curve = sampler.curve(12);
        let misses =
            [0, 1, 3, 4, 5, usize::MAX].map(|frames| (curve.miss_ratio(frames) * 12.0).round());
        assert_eq!(misses, [12.0, 12.0, 10.0, 7.0, 5.0, 5.0]);
        assert_eq!((curve.distinct_pages(), curve.one_hit_share()), (5, 0.2));
    }

    #[test]
    fn a_very_hot_page_does_not_bias_the_curve_whether_it_is_sampled_or_not() {
        const COLD: u64 = 20_000;
        let mut by_hash: Vec<PageId> = (0..1000).map(|number| PageId::new(1, number)).collect();
        by_hash.sort_by_key(|&page| hash(page));
        for (hot, is_sampled) in [(by_hash[0], true), (by_hash[999], false)] {
            let (mut sampler, mut random) = (Sampler::new(2048), fastrand::Rng::with_seed(3));
            let filter = sampler.filter();
            let requests = (0..400_000).flat_map(|_| [hot, page(random.u64(..COLD))]);
            requests.filter(|&page| filter.admits(page)).for_each(|page| sampler.record(page));
            assert_eq!(filter.admits(hot), is_sampled);
            let ratio = sampler.curve(800_000).miss_ratio(COLD as usize / 2);
            assert!((ratio - 0.254).abs() < 0.03, "{ratio}");
        }
    }

    #[test]
    fn nothing_grows_with_the_distinct_pages() {
        for capacity in [1, 7, 448, 1000] {
            let mut sampler = Sampler::new(capacity);
            let memory =
                |sampler: &Sampler| (sampler.pages.allocation_size(), sampler.hashes.capacity());
            let before = memory(&sampler);
            (0..1_000_000).for_each(|number| sampler.record(page(number)));
            assert_eq!((memory(&sampler), sampler.pages.len()), (before, capacity));
        }
    }
}
