//! How hits reach the policy without a lock (rule 3).
//!
//! If the policy only counts hits, a hit raises the count in the frame's header. For other policies
//! each thread queues its hits, and the next holder of the directory's lock replays them
//! (BP-Wrapper: Ding, Jiang and Zhang, 2009).

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::time::Duration;

use arrayvec::ArrayVec;

use super::{Directory, DirectoryState};
use crate::frame::{Access, Frame, Header, Residency, State};
use crate::policy::Hits;
use crate::sys::memory::derive_zeroable;
use crate::sys::sync::{AtomicU32, AtomicU64, MODELLED};
use crate::sys::thread_slot::ThreadSlot;

/// A thread tries to take the lock once it has queued this many hits, which spreads the lock's
/// cost. The queue has space for as many again, in case the lock is busy.
const BATCH: u32 = if MODELLED { 1 } else { 64 };
const CAPACITY: usize = 2 * BATCH as usize;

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

/// The queue of one thread slot. Only that thread fills it, and it is drained under the directory's
/// lock.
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
            (Access::Ordinary, _) => self.report_hit(frame, thread_slot),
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
            self.try_replay(&self.queues[thread_slot.index()]);
        }
    }

    #[inline(always)]
    fn is_due(&self, header: &Header) -> bool {
        Hits::is_due(header.mark.load(Relaxed), self.tick.load(Relaxed))
    }

    #[inline(never)]
    fn enqueue(&self, event: u64, thread_slot: Option<ThreadSlot>) {
        let Some(thread_slot) = thread_slot else { return self.deliver_unqueued(event) };
        let queue = &self.queues[thread_slot.index()];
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
        // Trying the lock only every few hits keeps its cache line with the thread that holds it.
        if waiting + 1 >= BATCH
            && (waiting as usize == CAPACITY || (waiting + 1).is_multiple_of(BATCH.div_ceil(4)))
        {
            self.try_replay(queue);
        }
    }

    #[cold]
    fn deliver_unqueued(&self, event: u64) {
        if let Some(mut locked) = self.state.try_lock() {
            self.deliver(&mut locked, [(Event::unpack(event), None)]);
        }
    }

    #[inline(never)]
    fn try_replay(&self, queue: &HitQueue) {
        if let Some(mut locked) = self.state.try_lock() {
            self.replay(&mut locked, queue);
        }
    }

    pub(super) fn replay_all(&self, locked: &mut DirectoryState) {
        for queue in self.queues.iter() {
            self.replay(locked, queue);
        }
    }

    #[inline]
    fn replay(&self, locked: &mut DirectoryState, queue: &HitQueue) {
        let (first, end) = (queue.replayed.load(Relaxed), queue.pushed.load(Acquire));
        if first == end {
            return;
        }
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
        locked: &mut DirectoryState,
        events: impl IntoIterator<Item = (Event, Option<u64>)>,
    ) {
        let view = self.view();
        locked.policy.call(&view, |policy, frames| {
            // Consecutive hits with the same time go to the policy in one call.
            let (mut run, mut time) = (ArrayVec::<_, CAPACITY>::new(), None);
            let is_sampled = matches!(self.hits, Hits::Due);
            // Ignore a hit on a spare frame, or on a frame that has been given to another page
            // since.
            let is_relevant = |residency: Residency| {
                (residency.frame as usize) < self.frames.count()
                    && self.frames.is_current(residency)
            };
            for (event, nanos) in
                events.into_iter().filter(|(event, _)| is_relevant(event.residency))
            {
                let frame = event.residency.frame as usize;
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
                } else if self.is_due(self.frames.header(frame)) {
                    policy.on_hit(frames, frame);
                }
            }
            policy.on_hits(frames, &run);
        });
    }
}
