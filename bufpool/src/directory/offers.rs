//! How empty frames reach the misses of other partitions.
//!
//! No page should be evicted while any frame is empty. Each partition therefore offers a few of its
//! empty frames in one lock-free queue, from which a miss takes one if its home partition is full.
//! An offer names only the partition, whose own misses may use the frame first. Once the pool is
//! full the queue stays empty, and misses only read it.

use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::ArrayQueue;

use super::{Directory, PartitionState};

/// This many threads can be on their way to a partition, and others still see that it has frames.
const OFFERS_PER_PARTITION: usize = 8;

pub(super) struct Offers(ArrayQueue<u8>);

impl Offers {
    pub(super) fn new(partitions: usize) -> Self {
        Self(ArrayQueue::new(partitions * OFFERS_PER_PARTITION))
    }

    /// Returns a partition that had an empty frame. The caller must
    /// [redeem](Directory::redeem_offer) the offer there.
    #[inline]
    pub(super) fn take(&self) -> Option<usize> {
        if self.0.is_empty() { None } else { self.0.pop().map(usize::from) }
    }
}

impl Directory {
    /// Call this after any change to a partition's free list.
    pub(super) fn offer_empty_frames(&self, locked: &mut PartitionState) {
        let (empty, flag) =
            (locked.free_list.len(), &self.partitions[locked.index].has_empty_frame);
        if flag.load(Relaxed) != (empty > 0) {
            flag.store(empty > 0, Relaxed);
        }
        // The spare frames are not for every miss (rule 13).
        while locked.index < self.layout.partitions()
            && locked.offers < empty.min(OFFERS_PER_PARTITION)
        {
            self.offers.0.push(locked.index as u8).expect("the queue has space for all offers");
            locked.offers += 1;
        }
    }

    pub(super) fn redeem_offer(&self, locked: &mut PartitionState) {
        locked.offers -= 1;
        self.offer_empty_frames(locked);
    }

    /// Whether any frame was empty a moment ago.
    pub(crate) fn has_empty_frame(&self) -> bool {
        self.ordinary_partitions().iter().any(|partition| partition.has_empty_frame.load(Relaxed))
    }

    pub(crate) fn empty_frames(&self) -> usize {
        self.ordinary_partitions().iter().map(|it| it.state.lock().free_list.len()).sum()
    }
}
