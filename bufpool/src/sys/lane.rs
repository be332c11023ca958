//! A small number for each thread, so that it has counters, a hit queue and reader slots that no
//! other thread writes (rule 3).
//!
//! A thread takes a lane at its first request and returns it when it ends. Threads beyond the last
//! lane work without one, a little more slowly.

use std::cell::Cell;

use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::MODELLED;

pub(crate) const LANES: usize = if MODELLED { 4 } else { 256 };

/// One cache line of slots. A thread that holds more read guards counts the rest in their frames.
const SLOTS_PER_LANE: usize = if MODELLED { 1 } else { 8 };

const UNASSIGNED: u32 = u32::MAX;
const NONE_LEFT: u32 = u32::MAX - 1;

/// Two lines, since processors fetch them in pairs.
#[repr(align(128))]
#[derive(Default)]
struct Slots([SeqCstU64; SLOTS_PER_LANE]);

impl Slots {
    #[cold]
    fn find_free(&self) -> Option<&SeqCstU64> {
        self.0.iter().find(|slot| slot.load() == 0)
    }
}

#[cfg(not(all(test, bufpool_loom)))]
mod globals {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

    use super::*;

    pub(super) static SLOTS: [Slots; LANES] =
        [const { Slots([const { SeqCstU64::zero() }; SLOTS_PER_LANE]) }; LANES];
    /// Not behind a lock, which a child of `fork` could find held. A lane's next thread acquires
    /// what its last one left in the lane's counters and queues.
    static TAKEN: [AtomicBool; LANES] = [const { AtomicBool::new(false) }; LANES];
    static EVER_TAKEN: SeqCstU64 = SeqCstU64::zero();

    thread_local! {
        pub(super) static CURRENT: Cell<u32> = const { Cell::new(UNASSIGNED) };
        static RETURN_AT_EXIT: ReturnLane = const { ReturnLane };
    }

    pub(super) fn take() -> Option<usize> {
        RETURN_AT_EXIT.try_with(|_| ()).ok()?;
        let lane =
            TAKEN.iter().position(|taken| !taken.load(Relaxed) && !taken.swap(true, Acquire))?;
        EVER_TAKEN.fetch_max(lane as u64 + 1);
        Some(lane)
    }

    /// An upper bound on the lanes that hold anything.
    #[inline]
    pub(crate) fn in_use() -> usize {
        EVER_TAKEN.load() as usize
    }

    struct ReturnLane;

    impl Drop for ReturnLane {
        fn drop(&mut self) {
            let lane = Lane::numbered(CURRENT.replace(NONE_LEFT));
            // A guard that was forgotten, or that outlives this destructor, keeps the lane.
            if let Some(lane) = lane.filter(|lane| lane.published().next().is_none()) {
                TAKEN[lane.index()].store(false, Release);
            }
        }
    }
}

#[cfg(all(test, bufpool_loom))]
mod globals {
    use super::*;

    loom::lazy_static! {
        pub(super) static ref SLOTS: [Slots; LANES] = Default::default();
        static ref EVER_TAKEN: std::sync::atomic::AtomicUsize = Default::default();
    }

    loom::thread_local! {
        pub(super) static CURRENT: Cell<u32> = Cell::new(UNASSIGNED);
    }

    pub(super) fn take() -> Option<usize> {
        Some(EVER_TAKEN.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
            .filter(|&lane| lane < LANES)
    }

    pub(crate) fn in_use() -> usize {
        LANES
    }
}

pub(crate) use globals::in_use;
use globals::{CURRENT, SLOTS};

/// The lane of the current thread.
#[derive(Clone, Copy)]
pub(crate) struct Lane(u32);

impl Lane {
    #[inline]
    pub(crate) fn current() -> Option<Self> {
        Self::assigned().or_else(Self::assign)
    }

    /// As `current`, but `None` before the thread's first request.
    #[inline(always)]
    pub(crate) fn assigned() -> Option<Self> {
        Self::numbered(CURRENT.with(Cell::get))
    }

    #[inline]
    fn numbered(number: u32) -> Option<Self> {
        ((number as usize) < LANES).then_some(Self(number))
    }

    #[cold]
    fn assign() -> Option<Self> {
        CURRENT.with(|current| {
            if current.get() == UNASSIGNED {
                current.set(globals::take().map_or(NONE_LEFT, |lane| lane as u32));
            }
            Self::numbered(current.get())
        })
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize % LANES
    }

    /// Tells every thread that this one reads the frame called `key`, if a slot is free.
    #[inline(always)]
    pub(crate) fn publish(self, key: u64) -> Option<Slot> {
        let slots = &SLOTS[self.index()];
        let slot = if slots.0[0].load() == 0 { &slots.0[0] } else { slots.find_free()? };
        slot.store(key);
        Some(Slot(slot))
    }

    /// The frames that this thread reads through its slots.
    pub(crate) fn published(self) -> impl Iterator<Item = u64> {
        SLOTS[self.index()].0.iter().map(|slot| slot.load()).filter(|&key| key != 0)
    }
}

/// A reader slot in use.
#[derive(Clone, Copy)]
pub(crate) struct Slot(&'static SeqCstU64);

impl Slot {
    #[inline]
    pub(crate) fn clear(self) {
        self.0.store(0);
    }
}

/// How many slots hold `key`.
pub(crate) fn publishers(key: u64) -> usize {
    let slots = SLOTS[..in_use()].iter().flat_map(|slots| &slots.0);
    slots.filter(|slot| slot.load() == key).count()
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    #[test]
    fn threads_never_share_a_lane_and_return_all_but_those_with_a_slot_in_use() {
        const THREADS: usize = LANES / 2;
        let forgetful = || Lane::current().filter(|lane| lane.publish(u64::MAX).is_some());
        let kept = thread::spawn(forgetful).join().unwrap().unwrap().index();
        let barrier = Barrier::new(THREADS);
        let take = || {
            barrier.wait();
            let lane = Lane::current();
            barrier.wait();
            lane.expect("earlier threads have returned theirs").index()
        };
        for _ in 0..4 {
            let lanes: HashSet<_> = thread::scope(|scope| {
                let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(take)).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).collect()
            });
            assert_eq!(lanes.len(), THREADS);
            assert!(lanes.iter().all(|&lane| lane != kept && lane < in_use()));
        }
    }
}
