//! How hits reach the policy without a lock (rule 3).
//!
//! If the policy only counts hits, a hit raises the count in the frame's header. For other policies
//! each thread queues its hits for each partition, and the next holder of that partition's lock
//! replays them (BP-Wrapper: Ding, Jiang and Zhang, 2009).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use arrayvec::ArrayVec;

use super::{AllowedWrites, Directory, Partition, PartitionState};
use crate::frame::{Access, Frame, Header, Residency, State};
use crate::policy::Hits;
use crate::sys::memory::derive_zeroable;
use crate::sys::sync::{AtomicU32, AtomicU64, MODELLED, MutexGuard, unlock_fairly};
use crate::sys::thread_slot::ThreadSlot;

/// A thread tries to take the lock once it has queued this many hits, which spreads the lock's
/// cost. The queue has space for as many again, in case the lock is busy.
const BATCH: u32 = if MODELLED { 1 } else { 64 };
const CAPACITY: usize = 2 * BATCH as usize;

/// A thread that replays the queues of others hands the lock on after this many.
const QUEUES_PER_HOLD: usize = 8;

/// A hit on its way to the policy.
#[derive(Clone, Copy)]
struct Event {
    residency: Residency,
    is_first_use: bool,
}

impl Event {
    #[inline]
    fn pack(self) -> u64 {
        u64::from(self.residency.generation) << 32
            | u64::from(self.residency.frame << 1)
            | u64::from(self.is_first_use)
    }

    fn unpack(bits: u64) -> Self {
        let residency = Residency { frame: bits as u32 >> 1, generation: (bits >> 32) as u32 };
        Self { residency, is_first_use: bits & 1 == 1 }
    }
}

/// The queue of one thread slot for one partition. Only that thread fills it, and it is drained
/// under the partition's lock.
#[repr(align(128))]
pub(super) struct HitQueue {
    pushed: AtomicU32,
    replayed: AtomicU32,
    events: [AtomicU64; CAPACITY],
    /// The time of each event, under `Hits::Timed`.
    nanos: [AtomicU64; CAPACITY],
}

derive_zeroable!(HitQueue { pushed, replayed, events, nanos });

impl Default for HitQueue {
    fn default() -> Self {
        let zeros = || std::array::from_fn(|_| AtomicU64::new(0));
        Self {
            pushed: AtomicU32::new(0),
            replayed: AtomicU32::new(0),
            events: zeros(),
            nanos: zeros(),
        }
    }
}

/// Two threads may count two hits as one, which costs less than an atomic addition would.
#[inline(always)]
fn count_up_to(header: &Header, max: u32) {
    let count = header.mark.load(Relaxed);
    if count < max {
        header.mark.store(count + 1, Relaxed);
    }
}

impl Directory {
    /// Reports an ordinary hit on a page that the caller holds, unless it is the first access to a
    /// prefetched page.
    #[inline(always)]
    pub(crate) fn report_hit(&self, frame: Frame<'_>, thread_slot: Option<ThreadSlot>) {
        match self.hits {
            Hits::Due if !self.is_due(&frame) => {}
            Hits::Counted { max, .. } => count_up_to(&frame, max),
            _ => self.enqueue(
                Event { residency: frame.residency(), is_first_use: false }.pack(),
                thread_slot,
            ),
        }
    }

    /// Reports any access to a page that the caller holds, whose state was `before`.
    #[inline(always)]
    pub(crate) fn report(
        &self,
        frame: Frame<'_>,
        access: Access,
        before: State,
        thread_slot: Option<ThreadSlot>,
    ) {
        match (access, self.hits) {
            (Access::Ordinary, _) if before.is_prefetched() && !before.is_ring_only() => {
                self.report_first_use(frame.residency(), thread_slot);
            }
            (Access::Ordinary | Access::Repeated, _) => self.report_hit(frame, thread_slot),
            (Access::Ring, Hits::Counted { ring_max, .. }) => count_up_to(&frame, ring_max),
            (Access::Ring | Access::Silent, _) => {}
        }
    }

    #[cold]
    fn report_first_use(&self, residency: Residency, thread_slot: Option<ThreadSlot>) {
        self.enqueue(Event { residency, is_first_use: true }.pack(), thread_slot);
        // The first access may set the frame's mark, so deliver it before later hits update or test
        // that mark.
        if matches!(self.hits, Hits::Counted { .. } | Hits::Due)
            && let Some(thread_slot) = thread_slot
        {
            self.try_replay(thread_slot, residency.partition());
        }
    }

    #[inline(always)]
    fn is_due(&self, header: &Header) -> bool {
        Hits::is_due(header.mark.load(Relaxed), self.ticks[header.partition()].load(Relaxed))
    }

    #[inline(always)]
    fn queue(&self, thread_slot: usize, partition: usize) -> &HitQueue {
        &self.queues[thread_slot * self.layout.partitions() + partition]
    }

    #[inline(never)]
    fn enqueue(&self, event: u64, thread_slot: Option<ThreadSlot>) {
        let Some(thread_slot) = thread_slot else { return self.deliver_unqueued(event) };
        let partition = Event::unpack(event).residency.partition();
        let queue = self.queue(thread_slot.index(), partition);
        let pushed = queue.pushed.load(Relaxed);
        let waiting = pushed.wrapping_sub(queue.replayed.load(Acquire));
        if (waiting as usize) < CAPACITY {
            let index = pushed as usize % CAPACITY;
            queue.events[index].store(event, Relaxed);
            if matches!(self.hits, Hits::Timed) {
                let Some(nanos) = self.clock.nanos() else { return };
                queue.nanos[index].store(nanos, Relaxed);
            }
            queue.pushed.store(pushed.wrapping_add(1), Release);
        }
        // If this races with a replay, the hit may wait for this thread's next hit or miss there.
        self.partitions[partition].pending_hits.insert(thread_slot.index());
        // Trying the lock only every few hits keeps its cache line with the thread that holds it.
        if waiting + 1 >= BATCH
            && (waiting as usize == CAPACITY || (waiting + 1).is_multiple_of(BATCH.div_ceil(4)))
        {
            self.try_replay(thread_slot, partition);
        }
    }

    #[cold]
    fn deliver_unqueued(&self, event: u64) {
        let event = Event::unpack(event);
        if let Some(mut locked) = self.partitions[event.residency.partition()].state.try_lock() {
            self.deliver(&mut locked, [(event, None)]);
        }
    }

    #[inline(never)]
    fn try_replay(&self, thread_slot: ThreadSlot, partition: usize) {
        if let Some(mut locked) = self.partitions[partition].state.try_lock() {
            self.replay(&mut locked, thread_slot.index());
        }
    }

    /// Takes a partition's lock, and replays its queued hits to the policy. It visits only the
    /// queues that have had a hit, so threads that are idle or gone cost nothing.
    #[inline(always)]
    pub(super) fn lock(&self, partition: usize) -> MutexGuard<'_, PartitionState> {
        let Partition { state, pending_hits, .. } = &self.partitions[partition];
        let (mut locked, own) = (state.lock(), ThreadSlot::assigned().map(ThreadSlot::index));
        if pending_hits.first_from(0, own).is_some() {
            locked = self.replay_others(locked, own);
        }
        if let Some(own) = own.filter(|_| partition < self.layout.partitions()) {
            self.replay(&mut locked, own);
        }
        locked
    }

    #[inline(never)]
    fn replay_others<'a>(
        &'a self,
        mut locked: MutexGuard<'a, PartitionState>,
        own: Option<usize>,
    ) -> MutexGuard<'a, PartitionState> {
        let Partition { state, pending_hits, .. } = &self.partitions[locked.index];
        let (mut next, mut replayed) = (0, 0);
        while let Some(other) = pending_hits.first_from(next, own) {
            pending_hits.remove(other);
            self.replay(&mut locked, other);
            (next, replayed) = (other + 1, replayed + 1);
            if replayed % QUEUES_PER_HOLD == 0 {
                unlock_fairly(locked);
                locked = state.lock();
            }
        }
        locked
    }

    #[inline(always)]
    fn replay(&self, locked: &mut PartitionState, thread_slot: usize) {
        let queue = self.queue(thread_slot, locked.index);
        let (first, end) = (queue.replayed.load(Relaxed), queue.pushed.load(Acquire));
        if first != end {
            self.replay_events(locked, queue, first, end);
        }
    }

    #[inline(never)]
    fn replay_events(&self, locked: &mut PartitionState, queue: &HitQueue, first: u32, end: u32) {
        let is_timed = matches!(self.hits, Hits::Timed);
        let events = (0..end.wrapping_sub(first)).map(|offset| {
            let index = first.wrapping_add(offset) as usize % CAPACITY;
            let time = is_timed.then(|| queue.nanos[index].load(Relaxed));
            (Event::unpack(queue.events[index].load(Relaxed)), time)
        });
        self.deliver(locked, events);
        queue.replayed.store(end, Release);
    }

    fn deliver(
        &self,
        locked: &mut PartitionState,
        events: impl IntoIterator<Item = (Event, Option<u64>)>,
    ) {
        let view = self.view(locked, AllowedWrites::AllExcept(&[]));
        let (partition, count) = (locked.index, locked.count);
        locked.policy.call(&view, |policy, frames| {
            // Consecutive hits with the same time go to the policy in one call.
            let (mut run, mut time) = (ArrayVec::<_, CAPACITY>::new(), None);
            let is_sampled = matches!(self.hits, Hits::Due);
            for (event, nanos) in events {
                let (owner, frame) = self.layout.locate(event.residency.frame as usize);
                // Ignore a hit on a spare or retired frame, or on one that has another page by now.
                if owner != partition || frame >= count || !self.frames.is_current(event.residency)
                {
                    continue;
                }
                if event.is_first_use || nanos != time {
                    policy.on_hits(frames, &run);
                    run.clear();
                    time = nanos;
                    view.time.set(nanos.map(Duration::from_nanos));
                }
                if event.is_first_use {
                    policy.on_first_use(frames, frame);
                } else if !is_sampled {
                    run.push(frame);
                } else if self.is_due(self.frames.header(event.residency.frame as usize)) {
                    policy.on_hit(frames, frame);
                }
            }
            policy.on_hits(frames, &run);
        });
    }
}
