//! Changing the number of frames, one partition at a time. `engine/resize.rs` empties the frames
//! that a shrinking pool gives up.

use std::io;
use std::mem::take;
use std::sync::atomic::Ordering::Relaxed;

use super::{Directory, HEAP_PER_FRAME, PartitionState, Ranking};
use crate::id::FrameId;
use crate::os::map_zeroed;
use crate::policy::{Hits, Load, PageRecord, Source};

impl Directory {
    /// Fails if a pool of `frames` would lack memory, which could otherwise abort (rule 10).
    pub(crate) fn require_memory(&self, frames: usize) -> io::Result<()> {
        self.frames.require_memory(frames)?;
        map_zeroed(frames, HEAP_PER_FRAME).map(drop)
    }

    /// Makes misses and policies use the first `frames` frames. The others keep their pages for
    /// now. If this undoes a shrink, `ranking` is that of the shrink.
    pub(crate) fn use_frames(&self, frames: usize, ranking: Option<&Ranking>) {
        self.usable_frames.store(frames, Relaxed);
        for partition in 0..self.layout.partitions() {
            let (mut locked, count) = (self.lock(partition), self.layout.share(partition, frames));
            if count != locked.count {
                self.resize_partition(&mut locked, count, ranking);
            }
        }
        self.frames.free_frame_signal.signal(None);
    }

    fn resize_partition(
        &self,
        locked: &mut PartitionState,
        count: usize,
        ranking: Option<&Ranking>,
    ) {
        let (before, numbering) = (locked.count, locked.numbering);
        let frame = |local| self.frames.at(numbering.frame(local));
        let is_occupied = |local| frame(local).state().is_resident();
        if count == 0 {
            locked.policy.rebuild(&self.policy, 0);
        }
        let mut regained = Vec::new();
        if count > before {
            regained = locked.free_list.grow(before..count, is_occupied);
        } else {
            locked.free_list.shrink(count);
            self.ask_policy(locked, |policy, frames| {
                let retired = (count..before).filter(|&local| is_occupied(local));
                retired.for_each(|local| policy.on_remove(frames, local));
            });
        }
        self.offer_empty_frames(locked);

        locked.count = count;
        if self.try_resize_policy(locked) {
            for local in regained {
                let record = ranking.and_then(|ranking| ranking.record(frame(local).residency()));
                self.report_move(locked, local, record, frame(local).mark.load(Relaxed));
            }
        } else if let Some(ranking) = ranking {
            self.rebuild_policy(locked, |local| ranking.rank(frame(local).residency()));
        } else {
            // The old instance must see the number of frames that it was built for.
            locked.count = before;
            let ranks = self.victim_ranks(locked);
            locked.count = count;
            self.rebuild_policy(locked, |local| ranks.get(local).copied().unwrap_or(u32::MAX));
        }
    }

    /// Returns false if the policy has to be rebuilt instead.
    fn try_resize_policy(&self, locked: &mut PartitionState) -> bool {
        self.ask_policy(locked, |policy, frames| policy.resize(frames)) == Some(true)
    }

    /// Ends a shrink whose retired frames are all empty. A policy that was rebuilt takes the pages
    /// that have moved in for the hottest, so it is rebuilt once more, in the right order.
    pub(crate) fn finish_shrinking(&self, ranking: &Ranking) {
        for partition in 0..self.layout.partitions() {
            let locked = &mut *self.lock(partition);
            locked.free_list.finish_shrinking(locked.count);
            if take(&mut locked.has_moved_pages) && !self.try_resize_policy(locked) {
                let numbering = locked.numbering;
                let rank = |local| ranking.rank(self.frames.at(numbering.frame(local)).residency());
                self.rebuild_policy(locked, rank);
            }
        }
    }

    /// Replaces a partition's policy with a new instance, and tells that of the pages, coldest
    /// first.
    fn rebuild_policy(&self, locked: &mut PartitionState, rank: impl Fn(FrameId) -> u32) {
        let numbering = locked.numbering;
        let header = |local| self.frames.header(numbering.frame(local));
        let used = 0..locked.free_list.first_unused().min(locked.count);
        let occupied = used.filter(|&local| header(local).state().is_resident());
        let mut pages: Vec<_> = occupied.map(|local| (rank(local), local as u32)).collect();
        pages.sort_unstable();
        self.ticks[locked.index].store(0, Relaxed);
        locked.policy.rebuild(&self.policy, locked.count);
        for local in pages.into_iter().map(|(_, local)| local as usize) {
            self.report_move(locked, local, None, header(local).mark.load(Relaxed));
        }
    }

    /// Tells the policy of a page that was in the pool already, where it had this `record` and
    /// `mark`.
    pub(super) fn report_move(
        &self,
        locked: &mut PartitionState,
        local: FrameId,
        record: Option<PageRecord>,
        mark: u32,
    ) {
        let frame = self.frames.at(locked.numbering.frame(local));
        let source = match frame.state() {
            state if state.is_ring_only() => Source::Ring,
            state if state.is_prefetched() => Source::ReadAhead,
            _ => Source::Request,
        };
        let load = Load::new(frame.page(), source);
        frame.mark.store(0, Relaxed);
        self.ask_policy(locked, |policy, frames| policy.on_move(frames, local, load, record));
        if let Hits::Counted { max, .. } = self.hits {
            frame.mark.fetch_max(mark.min(max), Relaxed);
        }
    }
}
