//! A snapshot of how hot the policy considers each page, for a warm restart or a shrink.

use std::sync::atomic::Ordering::Relaxed;

use super::{Directory, LOCK_BATCH, PartitionState};
use crate::frame::Residency;
use crate::id::FrameId;
use crate::policy::{Hits, PageRecord};
use crate::sys::sync::unlock_fairly;

/// The pages that a policy does not list among its victims rank from here on, by usage count.
const UNLISTED: u32 = 1 << 31;

/// An entry for each frame. The higher its rank, the later the frame's page is likely to be
/// evicted. The ranks of different partitions are comparable.
pub(crate) struct Ranking(Vec<Entry>);

#[derive(Clone, Copy, Default)]
struct Entry {
    generation: u32,
    rank: u32,
    record: Option<PageRecord>,
}

impl Ranking {
    fn entry(&self, page: Residency) -> Option<&Entry> {
        self.0.get(page.frame as usize).filter(|entry| entry.generation == page.generation)
    }

    /// A page that was loaded after the snapshot ranks highest.
    pub(crate) fn rank(&self, page: Residency) -> u32 {
        self.entry(page).map_or(u32::MAX, |entry| entry.rank)
    }

    pub(crate) fn record(&self, page: Residency) -> Option<PageRecord> {
        self.entry(page)?.record
    }

    /// Lets a page keep its rank in its new frame.
    pub(crate) fn note_move(&mut self, from: Residency, to: Residency) {
        if let Some(&entry) = self.entry(from) {
            self.0[to.frame as usize] = Entry { generation: to.generation, ..entry };
        }
    }
}

impl Directory {
    pub(crate) fn ranking(&self) -> Ranking {
        let mut entries = vec![Entry::default(); self.frames.count()];
        for partition in 0..self.layout.partitions() {
            let mut first = 0;
            loop {
                let mut locked = self.lock(partition);
                let (ranks, numbering) = (self.next_ranks(&mut locked, first), locked.numbering);
                for (local, &(rank, record)) in (first..).zip(&ranks) {
                    let frame = numbering.frame(local);
                    // The pool may have grown meanwhile.
                    if let Some(entry) = entries.get_mut(frame) {
                        let generation = self.frames.header(frame).generation();
                        *entry = Entry { generation, rank, record };
                    }
                }
                unlock_fairly(locked);
                if ranks.is_empty() {
                    break;
                }
                first += ranks.len();
            }
        }
        Ranking(entries)
    }

    /// The ranks of some frames from `first` on. A policy that keeps a record of each page is asked
    /// in batches. Any other can only list its victims from the start, so it ranks all at once.
    fn next_ranks(
        &self,
        locked: &mut PartitionState,
        first: FrameId,
    ) -> Vec<(u32, Option<PageRecord>)> {
        let batch = first..locked.count.min(first + LOCK_BATCH);
        let records = self.ask_policy(locked, |policy, _| {
            batch.map(|local| policy.page_record(local)).collect::<Option<Vec<_>>>()
        });
        match records.flatten() {
            Some(records) => records.into_iter().map(|it| (it.rank, Some(it))).collect(),
            None => {
                self.victim_ranks(locked).into_iter().skip(first).map(|it| (it, None)).collect()
            }
        }
    }

    /// A rank for each frame of a partition, from the policy's list of victims.
    pub(super) fn victim_ranks(&self, locked: &mut PartitionState) -> Vec<u32> {
        let (count, numbering) = (locked.count, locked.numbering);
        let usage_count = |local| match self.hits {
            Hits::Counted { .. } => self.frames.header(numbering.frame(local)).mark.load(Relaxed),
            _ => 0,
        };
        let mut ranks: Vec<u32> =
            (0..count).map(|local| UNLISTED.saturating_add(usage_count(local))).collect();
        let (step, mut listed) = (UNLISTED / count.max(1) as u32, 0);
        let mut visit = |local: FrameId| {
            if let Some(rank) = ranks.get_mut(local).filter(|_| listed < count) {
                *rank = (listed as u32 * step).min(*rank);
            }
            listed += 1;
            listed < count
        };
        self.ask_policy(locked, |policy, frames| policy.next_victims(frames, &mut visit));
        ranks
    }
}
