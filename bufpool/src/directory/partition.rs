//! A partition: a share of the frames, with a lock and an instance of the policy of its own.

use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use crossbeam_utils::CachePadded;

use super::file_lists::FileLists;
use super::free_list::FreeList;
use super::layout::{Layout, Numbering};
use super::policy_host::PolicyHost;
use super::slot_set::SlotSet;
use crate::sys::sync::Mutex;

pub(super) struct Partition {
    pub(super) state: CachePadded<Mutex<PartitionState>>,
    /// The thread slots whose queues may hold hits for this partition.
    pub(super) pending_hits: SlotSet,
    pub(super) has_empty_frame: AtomicBool,
}

/// What a partition's lock guards, besides the tags and the file lists' links of its frames.
pub(super) struct PartitionState {
    pub(super) index: usize,
    pub(super) numbering: Numbering,
    /// The number of frames. While the pool shrinks, frames beyond it still hold pages, but they
    /// get no new ones and the policy does not see them.
    pub(super) count: usize,
    pub(super) policy: PolicyHost,
    pub(super) free_list: FreeList,
    /// How many offers of empty frames it has made that have not been redeemed.
    pub(super) offers: usize,
    pub(super) files: FileLists,
    /// The next local frame to try when the policy proposes no usable victim.
    pub(super) sweep: usize,
    /// Whether a shrink has moved pages here.
    pub(super) has_moved_pages: bool,
    pub(super) holds: LockHolds,
}

impl Partition {
    pub(super) fn new(layout: &Layout, index: usize, count: usize, policy: PolicyHost) -> Self {
        let mut state = PartitionState {
            index,
            numbering: layout.numbering(index),
            count,
            policy,
            free_list: FreeList::default(),
            offers: 0,
            files: FileLists::new(index),
            sweep: 0,
            has_moved_pages: false,
            holds: LockHolds::default(),
        };
        state.free_list.grow(0..count, |_| false);
        Self {
            state: CachePadded::new(Mutex::new(state)),
            pending_hits: SlotSet::default(),
            has_empty_frame: AtomicBool::new(false),
        }
    }
}

/// How often misses have held a partition's lock, and for how long.
#[derive(Clone, Copy, Default)]
pub(crate) struct LockHolds {
    count: u64,
    sampled_time: Duration,
}

impl LockHolds {
    /// One hold in this many is timed. It is a prime, because policies do some work periodically.
    const PERIOD: u64 = 251;

    #[inline]
    pub(super) fn begin(&mut self) -> Option<Instant> {
        self.count += 1;
        self.count.is_multiple_of(Self::PERIOD).then(Instant::now)
    }

    #[inline]
    pub(super) fn end(&mut self, start: Option<Instant>) {
        if let Some(start) = start {
            self.sampled_time += start.elapsed();
        }
    }

    /// An estimate of the time that all the holds took.
    pub(crate) fn total_time(self) -> Duration {
        self.sampled_time * Self::PERIOD as u32
    }
}
