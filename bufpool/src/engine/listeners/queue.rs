//! A bounded queue that carries requests from any number of threads to one consumer.
//!
//! In the common queue crates, a sender may have to wait for a thread that was preempted in the
//! middle of a push or pop. A hit must not wait (rule 3), so this queue drops the request instead,
//! and counts it.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crossbeam_utils::CachePadded;

use crate::engine::Strategy;
use crate::id::PageId;
use crate::sys::sync::AtomicU64;

const RINGS: [Option<Strategy>; 4] =
    [None, Some(Strategy::BulkRead), Some(Strategy::BulkWrite), Some(Strategy::Vacuum)];
const FILLED: u64 = 1;
const WRITE: u64 = 2;

/// One request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Event {
    pub(crate) page: PageId,
    pub(crate) is_write: bool,
    pub(crate) ring: Option<Strategy>,
}

#[derive(Default)]
struct Slot {
    number: AtomicU64,
    /// The rest of the event, which is stored last; or 0.
    rest: AtomicU64,
}

impl Slot {
    fn fill(&self, Event { page, is_write, ring }: Event) {
        let ring = RINGS.iter().position(|&known| known == ring).unwrap_or(0) as u64;
        let flags = ring << 2 | if is_write { WRITE } else { 0 } | FILLED;
        self.number.store(page.number, Relaxed);
        self.rest.store(u64::from(page.file) << 32 | flags, Release);
    }

    fn take(&self) -> Option<Event> {
        let rest = Some(self.rest.load(Acquire)).filter(|&rest| rest != 0)?;
        self.rest.store(0, Relaxed);
        Some(Event {
            page: PageId::new((rest >> 32) as u32, self.number.load(Relaxed)),
            is_write: rest & WRITE != 0,
            ring: RINGS[(rest >> 2) as usize % RINGS.len()],
        })
    }
}

pub(crate) struct Queue {
    slots: Box<[Slot]>,
    pushed: CachePadded<AtomicU64>,
    taken: CachePadded<AtomicU64>,
    dropped: CachePadded<AtomicU64>,
}

impl Queue {
    pub(crate) fn new(capacity: usize) -> Self {
        Self {
            slots: (0..capacity.next_power_of_two()).map(|_| Slot::default()).collect(),
            pushed: CachePadded::default(),
            taken: CachePadded::default(),
            dropped: CachePadded::default(),
        }
    }

    fn slot(&self, position: u64) -> &Slot {
        &self.slots[position as usize & (self.slots.len() - 1)]
    }

    /// Returns the event's position, counted from 0, or `None` if the queue is full.
    pub(crate) fn push(&self, event: Event) -> Option<u64> {
        let limit = self.taken.load(Acquire) + self.slots.len() as u64;
        let next = |position| (position < limit).then_some(position + 1);
        let position = self.pushed.fetch_update(Relaxed, Relaxed, next).ok();
        match position {
            Some(position) => self.slot(position).fill(event),
            None => _ = self.dropped.fetch_add(1, Relaxed),
        }
        position
    }

    /// Takes up to `limit` events, in order, and returns how many it took. Only one thread at a
    /// time may call this.
    pub(crate) fn drain(&self, limit: usize, mut visit: impl FnMut(Event)) -> usize {
        let first = self.taken.load(Relaxed);
        let events = (first..).take(limit).map_while(|position| self.slot(position).take());
        let count = events.map(&mut visit).count();
        self.taken.store(first + count as u64, Release);
        count
    }

    /// The number of events that have a position and have not been taken. Only the consumer may
    /// call this.
    pub(crate) fn backlog(&self) -> usize {
        self.pushed.load(Relaxed).saturating_sub(self.taken.load(Relaxed)) as usize
    }

    pub(crate) fn dropped(&self) -> u64 {
        self.dropped.load(Relaxed)
    }

    /// Forgets what an earlier listener has left.
    pub(crate) fn clear(&self) {
        self.drain(self.slots.len(), drop);
        self.dropped.store(0, Relaxed);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn event(file: u32, number: u64) -> Event {
        let (is_write, ring) = (number.is_multiple_of(3), RINGS[number as usize % 4]);
        Event { page: PageId::new(file, number), is_write, ring }
    }

    #[test]
    fn a_full_queue_drops_the_newest() {
        let (queue, mut seen) = (Queue::new(2), Vec::new());
        let events = [event(0, 0), event(u32::MAX, u64::MAX), event(1, 1)];
        assert_eq!(events.map(|event| queue.push(event)), [Some(0), Some(1), None]);
        assert_eq!((queue.drain(9, |event| seen.push(event)), queue.dropped()), (2, 1));
        assert_eq!(seen, events[..2]);
    }

    #[test]
    fn each_event_arrives_intact_and_in_order_or_is_counted() {
        const EACH: u64 = if cfg!(miri) { 50 } else { 100_000 };
        let queue = &Queue::new(16);
        let (mut next, mut arrived) = ([0; 3], 0);
        std::thread::scope(|scope| {
            for file in 0..3 {
                scope.spawn(move || {
                    (0..EACH).for_each(|number| _ = queue.push(event(file, number)))
                });
            }
            while arrived + queue.dropped() < 3 * EACH {
                arrived += queue.drain(16, |seen| {
                    let PageId { file, number } = seen.page;
                    assert!(seen == event(file, number) && number >= next[file as usize]);
                    next[file as usize] = number + 1;
                }) as u64;
            }
        });
        assert_eq!((arrived + queue.dropped(), queue.backlog()), (3 * EACH, 0));
    }
}
