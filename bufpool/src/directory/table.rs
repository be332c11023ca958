//! The page table: a fixed hash table, chained through the frames and read without a lock.

use std::hint::cold_path;
use std::io;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use super::homes::Homes;
use crate::frame::{Frame, FrameArray};
use crate::id::{FrameId, PageId};
use crate::sys::memory::Zeroed;
use crate::sys::prefetch::prefetch_line;
use crate::sys::sync::{AtomicU32, Mutex, MutexGuard};

/// A link is 0 in an empty bucket, or else a frame's index plus 1. The last link of a chain is this
/// flag with the bucket's index. A lookup that followed a reused frame into another chain therefore
/// notices, and restarts.
const END: u32 = 1 << 31;

/// 2⁶⁴ divided by the golden ratio.
const GOLDEN: u64 = 0x9E37_79B9_7F4A_7C15;

pub(super) struct PageTable {
    buckets: Zeroed<AtomicU32>,
    multiplier: u64,
    shift: u32,
    /// One for each partition. It guards the chains of the pages whose home that partition is when
    /// the pool has its largest size, so a miss usually needs only one, and finds it free.
    locks: Box<[CachePadded<Mutex<()>>]>,
    lock_homes: Homes,
}

/// The right to change the chains of one or two pages.
pub(super) struct Chains<'a> {
    table: &'a PageTable,
    _locks: (MutexGuard<'a, ()>, Option<MutexGuard<'a, ()>>),
}

impl PageTable {
    pub(super) fn new(max_frames: usize, partitions: usize, homes: Homes) -> io::Result<Self> {
        let buckets = (2 * max_frames).next_power_of_two();
        let bits = buckets.trailing_zeros();
        // Consecutive pages land 1.618 buckets apart. A range as large as the pool then has no
        // collisions and shares few cache lines, while the irrational step scatters any stride.
        let multiplier = ((1 << (64 - bits)) + (GOLDEN >> bits)) | 1;
        Ok(Self {
            // A child of `fork` sees an empty table and misses, so a hit need not check which
            // process it is in (rule 12).
            buckets: Zeroed::wiped_on_fork(buckets)?,
            multiplier,
            shift: 64 - bits,
            locks: std::iter::repeat_with(CachePadded::default).take(partitions).collect(),
            lock_homes: homes,
        })
    }

    #[inline]
    fn bucket(&self, page: PageId) -> usize {
        let start_of_file = u64::from(page.file).wrapping_mul(GOLDEN);
        (page.number.wrapping_mul(self.multiplier).wrapping_add(start_of_file) >> self.shift)
            as usize
    }

    /// The frame that held `page` a moment ago. A page that stays resident throughout the call is
    /// always found (rule 3).
    #[inline(always)]
    pub(super) fn find<'a>(&self, frames: &'a FrameArray, page: PageId) -> Option<Frame<'a>> {
        let bucket = self.bucket(page);
        let head = &self.buckets[bucket];
        let mut link = head.load(Acquire);
        loop {
            let frame = frames.get(link.wrapping_sub(1) as usize);
            if frame.is_some_and(|frame| frame.holds(page)) {
                return frame;
            }
            cold_path();
            link = match frame {
                Some(frame) => frame.next.load(Acquire),
                None if link == 0 || link == END | bucket as u32 => return None,
                None => head.load(Acquire),
            };
        }
    }

    #[inline]
    pub(super) fn prefetch(&self, page: PageId) {
        prefetch_line(&self.buckets[self.bucket(page)]);
    }

    #[inline(always)]
    pub(super) fn home(&self, page: PageId, homes: Homes) -> usize {
        homes.of(self.bucket(page))
    }

    /// Locks the chains of `page` and of `other`. These are the innermost locks of the directory.
    #[inline(always)]
    pub(super) fn lock(&self, page: PageId, other: Option<PageId>) -> Chains<'_> {
        let lock_of = |page| self.home(page, self.lock_homes);
        let (one, other) = (lock_of(page), other.map(lock_of));
        // Every thread takes two locks in ascending order, so none can deadlock.
        let (first, second) = other.map_or((one, one), |other| (one.min(other), one.max(other)));
        let locks =
            (self.locks[first].lock(), (second != first).then(|| self.locks[second].lock()));
        Chains { table: self, _locks: locks }
    }
}

impl Chains<'_> {
    /// The new entry comes first in its chain, so it hides an entry of the same page.
    #[inline]
    pub(super) fn insert(&mut self, frames: &FrameArray, frame: FrameId) {
        let header = frames.header(frame);
        let bucket = self.table.bucket(header.page());
        let first = self.table.buckets[bucket].load(Relaxed);
        header.next.store(if first == 0 { END | bucket as u32 } else { first }, Release);
        self.table.buckets[bucket].store(frame as u32 + 1, Release);
    }

    /// Leaves the frame's own link unchanged, because a concurrent lookup may be about to follow
    /// it.
    #[inline]
    pub(super) fn remove(&mut self, frames: &FrameArray, frame: FrameId) {
        let header = frames.header(frame);
        let mut link = &self.table.buckets[self.table.bucket(header.page())];
        loop {
            match link.load(Relaxed) as usize - 1 {
                found if found == frame => break,
                other => link = &frames.header(other).next,
            }
        }
        link.store(header.next.load(Relaxed), Release);
    }
}
