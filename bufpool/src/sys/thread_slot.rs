//! Thread slots. Each thread gets a small index, which selects counters, a hit queue and reader
//! slots that no other thread writes (rule 3).
//!
//! A thread takes its slot at its first request and returns it when it exits. When all slots are
//! taken, further threads work without one, a little more slowly.

use std::cell::Cell;

use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::MODELLED;

pub(crate) const THREAD_SLOTS: usize = if MODELLED { 4 } else { 256 };

/// The reader slots of a thread fill one cache line. If it holds more read guards than this, the
/// others are counted in their frames' state words.
const READER_SLOTS_PER_THREAD: usize = if MODELLED { 1 } else { 8 };

/// Marks the key in a reader slot whose guard is `Send`, and so may have left the slot's thread.
pub(crate) const DETACHED: u64 = 1 << 62;

const UNASSIGNED: u32 = u32::MAX;
const NONE_LEFT: u32 = u32::MAX - 1;

/// Aligned to two cache lines, because processors fetch lines in pairs.
#[repr(align(128))]
#[derive(Default)]
struct ReaderSlots([SeqCstU64; READER_SLOTS_PER_THREAD]);

impl ReaderSlots {
    #[cold]
    fn find_free(&self) -> Option<&SeqCstU64> {
        self.0.iter().find(|slot| slot.load() == 0)
    }
}

const GROUP_SIZE: usize = if MODELLED { THREAD_SLOTS } else { u64::BITS as usize };
const GROUP_COUNT: usize = THREAD_SLOTS / GROUP_SIZE;

/// Bitmaps of consecutive thread slots. They use no lock, because a child of `fork` could inherit
/// it locked. Their ordering makes the counters and queues that a slot's last thread wrote visible
/// to its next.
#[derive(Default)]
struct Group {
    /// A thread sets its bit before it first publishes a reader, so a writer that misses the bit
    /// has already set its latch where that reader will see it (rule 2).
    taken: SeqCstU64,
    /// The taken slots that still held a reader when their thread left them. That guard may be
    /// dropped by a later thread-local destructor, or never.
    abandoned: SeqCstU64,
}

#[cfg(not(all(test, bufpool_loom)))]
mod globals {
    use super::*;

    pub(super) static READER_SLOTS: [ReaderSlots; THREAD_SLOTS] =
        [const { ReaderSlots([const { SeqCstU64::zero() }; READER_SLOTS_PER_THREAD]) };
            THREAD_SLOTS];
    pub(super) static GROUPS: [Group; GROUP_COUNT] =
        [const { Group { taken: SeqCstU64::zero(), abandoned: SeqCstU64::zero() } }; GROUP_COUNT];
    /// How often each slot has been reclaimed after it was abandoned.
    pub(super) static GENERATIONS: [SeqCstU64; THREAD_SLOTS] =
        [const { SeqCstU64::zero() }; THREAD_SLOTS];

    thread_local! {
        pub(super) static CURRENT: Cell<u32> = const { Cell::new(UNASSIGNED) };
        /// The slot that this thread has abandoned, and its generation at the time.
        pub(super) static ABANDONED: Cell<Option<(ThreadSlot, u64)>> = const { Cell::new(None) };
        static LEAVE_AT_EXIT: LeaveAtExit = const { LeaveAtExit };
    }

    /// Returns false if it is too late for that.
    pub(super) fn leave_at_exit() -> bool {
        LEAVE_AT_EXIT.try_with(|_| ()).is_ok()
    }

    struct LeaveAtExit;

    impl Drop for LeaveAtExit {
        fn drop(&mut self) {
            leave();
        }
    }
}

#[cfg(all(test, bufpool_loom))]
mod globals {
    use super::*;

    loom::lazy_static! {
        pub(super) static ref READER_SLOTS: [ReaderSlots; THREAD_SLOTS] = Default::default();
        pub(super) static ref GROUPS: [Group; GROUP_COUNT] = Default::default();
        pub(super) static ref GENERATIONS: [SeqCstU64; THREAD_SLOTS] = Default::default();
    }

    loom::thread_local! {
        pub(super) static CURRENT: Cell<u32> = Cell::new(UNASSIGNED);
        pub(super) static ABANDONED: Cell<Option<(ThreadSlot, u64)>> = Cell::new(None);
    }

    /// A modelled thread keeps its slot, unless the model calls `leave`.
    pub(super) fn leave_at_exit() -> bool {
        true
    }
}

use globals::{ABANDONED, CURRENT, GENERATIONS, GROUPS, READER_SLOTS};

/// The slots whose `bits` are set in a bitmap of `group`.
#[inline]
fn members(group: usize, mut bits: u64) -> impl Iterator<Item = ThreadSlot> {
    std::iter::from_fn(move || {
        let lowest = (bits != 0).then(|| bits.trailing_zeros())?;
        bits &= bits - 1;
        Some(ThreadSlot((group * GROUP_SIZE) as u32 + lowest))
    })
}

fn take() -> Option<ThreadSlot> {
    if !globals::leave_at_exit() {
        return None;
    }
    GROUPS.iter().enumerate().find_map(|(index, group)| {
        reclaim(index);
        let free = !group.taken.load() & u64::MAX >> (u64::BITS as usize - GROUP_SIZE);
        members(index, free).find(|slot| group.taken.fetch_or(slot.bit()) & slot.bit() == 0)
    })
}

/// Gives up this thread's slot for good.
pub(crate) fn leave() {
    let current = CURRENT.with(|current| current.replace(NONE_LEFT));
    let Some(slot) = ThreadSlot::numbered(current) else { return };
    if slot.has_readers() {
        ABANDONED.with(|it| it.set(Some((slot, GENERATIONS[slot.index()].load()))));
        slot.group().abandoned.fetch_or(slot.bit());
    } else {
        slot.group().taken.fetch_and(!slot.bit());
    }
}

/// Frees the abandoned slots of `group` whose readers have gone. Leaving this to other threads
/// keeps a check out of the release of every read guard.
#[inline]
fn reclaim(group: usize) {
    for slot in members(group, GROUPS[group].abandoned.load()) {
        slot.reclaim();
    }
}

/// The slot of the current thread.
#[derive(Clone, Copy)]
pub(crate) struct ThreadSlot(u32);

impl ThreadSlot {
    #[inline]
    pub(crate) fn current() -> Option<Self> {
        Self::assigned().or_else(Self::assign)
    }

    /// Like `current`, but returns `None` before the thread's first request.
    #[inline(always)]
    pub(crate) fn assigned() -> Option<Self> {
        Self::numbered(CURRENT.with(Cell::get))
    }

    #[inline]
    fn numbered(number: u32) -> Option<Self> {
        ((number as usize) < THREAD_SLOTS).then_some(Self(number))
    }

    #[cold]
    fn assign() -> Option<Self> {
        CURRENT.with(|current| {
            if current.get() == UNASSIGNED {
                current.set(take().map_or(NONE_LEFT, |thread_slot| thread_slot.0));
            }
            Self::numbered(current.get())
        })
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize % THREAD_SLOTS
    }

    fn group(self) -> &'static Group {
        &GROUPS[self.index() / GROUP_SIZE]
    }

    fn bit(self) -> u64 {
        1 << (self.index() % GROUP_SIZE)
    }

    #[cold]
    fn reclaim(self) {
        let (group, bit) = (self.group(), self.bit());
        if self.has_readers() || group.abandoned.fetch_and(!bit) & bit == 0 {
            return;
        }
        // Since the first look, another thread may have taken the slot and abandoned it in turn.
        if self.has_readers() {
            group.abandoned.fetch_or(bit);
        } else {
            GENERATIONS[self.index()].fetch_add(1);
            group.taken.fetch_and(!bit);
        }
    }

    /// Announces in a reader slot that this thread is reading the frame with `key`. Returns `None`
    /// if the thread has no free reader slot.
    #[inline(always)]
    pub(crate) fn publish(self, key: u64) -> Option<ReaderSlot> {
        let slots = &READER_SLOTS[self.index()];
        let slot = if slots.0[0].load() == 0 { &slots.0[0] } else { slots.find_free()? };
        slot.store(key);
        Some(ReaderSlot(slot))
    }

    /// What the reader slots hold: the key of a frame, or 0.
    #[inline]
    fn keys(self) -> impl Iterator<Item = u64> {
        READER_SLOTS[self.index()].0.iter().map(|slot| slot.load())
    }

    fn has_readers(self) -> bool {
        self.keys().any(|key| key != 0)
    }
}

/// A reader slot in use. It holds a shared latch without a write to the frame's state word.
#[derive(Clone, Copy)]
pub(crate) struct ReaderSlot(&'static SeqCstU64);

impl ReaderSlot {
    #[inline]
    pub(crate) fn clear(self) {
        self.0.store(0);
    }

    /// Marks the slot's `key` as [`DETACHED`].
    #[inline]
    pub(crate) fn detach(self, key: u64) {
        if self.0.load() == key {
            self.0.store(key | DETACHED);
        }
    }
}

/// Counts the reader slots, of all threads, that hold `key`. It visits only the thread slots that
/// are taken now, so threads that have ended cost nothing.
pub(crate) fn count_readers(key: u64) -> usize {
    let mut count = 0;
    for (index, group) in GROUPS.iter().enumerate() {
        let taken = group.taken.load();
        if taken != 0 {
            for slot in members(index, taken) {
                count += slot.keys().filter(|&held| held & !DETACHED == key).count();
            }
            reclaim(index);
        }
    }
    count
}

/// Whether a reader slot of this thread holds a key that passes `test`, and is not detached.
pub(crate) fn has_published(test: impl Fn(u64) -> bool) -> bool {
    let holds =
        |slot: ThreadSlot| slot.keys().any(|key| key != 0 && key & DETACHED == 0 && test(key));
    match ThreadSlot::assigned() {
        Some(slot) => holds(slot),
        // The generation is read last. If it is the same, the key was not that of a later thread.
        None => ABANDONED.with(Cell::get).is_some_and(|(slot, generation)| {
            holds(slot) && GENERATIONS[slot.index()].load() == generation
        }),
    }
}

#[cfg(all(test, not(bufpool_loom)))]
mod tests {
    use std::collections::HashSet;
    use std::sync::Barrier;
    use std::thread;

    use super::*;

    #[test]
    fn threads_never_share_a_slot_and_return_it_unless_it_holds_a_reader() {
        const THREADS: usize = THREAD_SLOTS / 2;
        let forgetful = || {
            ThreadSlot::current().filter(|thread_slot| thread_slot.publish(DETACHED - 1).is_some())
        };
        let kept = thread::spawn(forgetful).join().unwrap().unwrap().index();
        let barrier = Barrier::new(THREADS);
        let take = || {
            barrier.wait();
            let thread_slot = ThreadSlot::current();
            barrier.wait();
            thread_slot.expect("earlier threads have returned theirs").index()
        };
        for _ in 0..4 {
            let indices: HashSet<_> = thread::scope(|scope| {
                let threads: Vec<_> = (0..THREADS).map(|_| scope.spawn(take)).collect();
                threads.into_iter().map(|thread| thread.join().unwrap()).collect()
            });
            assert_eq!(indices.len(), THREADS);
            assert!(!indices.contains(&kept));
        }
        assert_eq!(count_readers(DETACHED - 1), 1);
    }

    #[test]
    fn an_abandoned_slot_is_scanned_until_its_last_reader_has_gone() {
        const KEY: u64 = DETACHED - 2;
        let abandon = || {
            let slot = ThreadSlot::current().unwrap();
            let reader = slot.publish(KEY).unwrap();
            let generation = GENERATIONS[slot.index()].load();
            leave();
            assert!(count_readers(KEY) == 1 && has_published(|key| key == KEY));
            reader.clear();
            // Another test's scan may be the one that reclaims it.
            while GENERATIONS[slot.index()].load() == generation {
                assert_eq!(count_readers(KEY), 0);
            }
            assert!(!has_published(|_| true));
        };
        (0..2 * THREAD_SLOTS).for_each(|_| thread::spawn(abandon).join().unwrap());
    }
}
