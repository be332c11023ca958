//! Which partition is a page's home.
//!
//! Neighbouring pages have neighbouring buckets in the page table. The buckets are grouped into
//! extents, and a hash deals the extents out to the partitions.

use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

/// An extent has up to 2⁵ buckets, which hold about 20 consecutive pages.
const MAX_EXTENT_BITS: u32 = 5;
/// Small partitions have smaller extents, so that each holds at least this many. That keeps their
/// loads even.
const MIN_EXTENTS: usize = 512;

/// 2³² divided by the golden ratio. Multiplying by it spreads any range of extents evenly.
const GOLDEN: u32 = 0x9E37_79B9;

/// The number of partitions, and in the lowest byte the logarithm of an extent's size.
#[derive(Clone, Copy)]
pub(super) struct Homes(u32);

impl Homes {
    /// For a pool of `frames`, in which this many `partitions` have any.
    pub(super) fn new(frames: usize, partitions: usize) -> Self {
        let extent_bits = (frames / partitions / MIN_EXTENTS).max(1).ilog2().min(MAX_EXTENT_BITS);
        Self((partitions as u32) << u8::BITS | extent_bits)
    }

    #[inline(always)]
    pub(super) fn partitions(self) -> usize {
        (self.0 >> u8::BITS) as usize
    }

    #[inline(always)]
    pub(super) fn of(self, bucket: usize) -> usize {
        let hash = (bucket as u32).wrapping_shr(self.0).wrapping_mul(GOLDEN);
        ((u64::from(hash) * self.partitions() as u64) >> u32::BITS) as usize
    }
}

/// The homes at the pool's present size. A resize may change them at any time, since a page that is
/// away from home only loses its ghost.
pub(super) struct CurrentHomes(AtomicU32);

impl CurrentHomes {
    pub(super) fn new(homes: Homes) -> Self {
        Self(AtomicU32::new(homes.0))
    }

    #[inline(always)]
    pub(super) fn get(&self) -> Homes {
        Homes(self.0.load(Relaxed))
    }

    pub(super) fn set(&self, homes: Homes) {
        self.0.store(homes.0, Relaxed);
    }
}
