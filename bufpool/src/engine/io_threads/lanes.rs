//! A few bounded queues, which are lent to the files that have work.

use std::ops::Range;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};
use std::sync::atomic::{AtomicU32, AtomicU64, AtomicUsize};

use crate::id::FrameId;
use crate::sys::sync::ArrayQueue;

/// No file has this id.
const NOBODY: u32 = u32::MAX;

/// The threads serve the lanes in turn, and pass over one whose owner has its share of them. So
/// one file's backlog neither delays another file's work nor takes its space.
pub(super) struct Lanes<T> {
    lanes: Box<[Lane<T>]>,
    turn: AtomicUsize,
}

pub(super) struct Lane<T> {
    /// The file that the lane was last lent to. Work of an earlier owner may still be in it.
    owner: AtomicU32,
    pub(super) queue: ArrayQueue<T>,
    /// A range that covers the frames whose work did not fit in the queue, or 0. The start is in
    /// the high half, and the end in the low half.
    overflow: AtomicU64,
}

impl<T> Lanes<T> {
    pub(super) fn new(count: usize, capacity: usize) -> Self {
        let lane = |_| Lane {
            owner: AtomicU32::new(NOBODY),
            queue: ArrayQueue::new(capacity),
            overflow: AtomicU64::new(0),
        };
        Self { lanes: (0..count).map(lane).collect(), turn: AtomicUsize::new(0) }
    }

    /// The lane of `file`. If it has none, it gets an idle one, or else shares the shortest.
    ///
    /// All the work in a lane waits while its owner has no room for another thread. A file that
    /// `is_blocked` in that way may be stalled, so it shares only lane 0, which the others avoid.
    pub(super) fn lend(&self, file: u32, is_blocked: impl Fn() -> bool) -> &Lane<T> {
        if let Some(own) = self.lanes.iter().find(|lane| lane.owner() == file) {
            return own;
        }
        loop {
            let lanes = || self.lanes.iter().map(|lane| (lane, lane.owner()));
            // The owner of an idle lane may be about to use it, so an unused lane comes first.
            let (lane, owner) = lanes()
                .filter(|&(lane, owner)| owner == file || !lane.has_work())
                .min_by_key(|&(_, owner)| (owner != file, owner != NOBODY, owner))
                .or_else(|| {
                    let shortest = lanes().skip(1).min_by_key(|(lane, _)| lane.queue.len());
                    shortest.filter(|_| !is_blocked())
                })
                .unwrap_or((&self.lanes[0], self.lanes[0].owner()));
            if lane.owner.compare_exchange(owner, file, SeqCst, SeqCst).is_ok() {
                return lane;
            }
        }
    }

    pub(super) fn with_work(&self) -> impl Iterator<Item = &Lane<T>> {
        self.lanes.iter().filter(|lane| lane.has_work())
    }

    /// Offers the lanes that have work to `serve`, in turn, until it accepts one.
    pub(super) fn serve_next(&self, mut serve: impl FnMut(&Lane<T>) -> bool) -> bool {
        let (first, count) = (self.turn.load(Relaxed), self.lanes.len());
        (first..first + count).map(|index| index % count).any(|index| {
            self.lanes[index].has_work() && {
                self.turn.store(index + 1, Relaxed);
                serve(&self.lanes[index])
            }
        })
    }
}

impl<T> Lane<T> {
    pub(super) fn owner(&self) -> u32 {
        self.owner.load(SeqCst)
    }

    pub(super) fn has_work(&self) -> bool {
        !self.queue.is_empty() || self.overflow.load(SeqCst) != 0
    }

    pub(super) fn add_overflow(&self, frames: Range<FrameId>) {
        if !frames.is_empty() {
            self.overflow.update(SeqCst, SeqCst, |word| {
                let known = if word == 0 { frames.clone() } else { unpack(word) };
                (known.start.min(frames.start) as u64) << 32 | known.end.max(frames.end) as u64
            });
        }
    }

    pub(super) fn take_overflow(&self) -> Range<FrameId> {
        unpack(self.overflow.swap(0, SeqCst))
    }
}

fn unpack(word: u64) -> Range<FrameId> {
    (word >> 32) as FrameId..word as u32 as FrameId
}
