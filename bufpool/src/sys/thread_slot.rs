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

#[cfg(not(all(test, bufpool_loom)))]
mod globals {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

    use super::*;

    pub(super) static READER_SLOTS: [ReaderSlots; THREAD_SLOTS] =
        [const { ReaderSlots([const { SeqCstU64::zero() }; READER_SLOTS_PER_THREAD]) };
            THREAD_SLOTS];
    /// These flags use no lock, because a child of `fork` could inherit it locked. Their ordering
    /// makes the counters and queues that a slot's last thread wrote visible to its next.
    static TAKEN: [AtomicBool; THREAD_SLOTS] = [const { AtomicBool::new(false) }; THREAD_SLOTS];
    static EVER_TAKEN: SeqCstU64 = SeqCstU64::zero();

    thread_local! {
        pub(super) static CURRENT: Cell<u32> = const { Cell::new(UNASSIGNED) };
        static RETURN_AT_EXIT: ReturnAtExit = const { ReturnAtExit };
    }

    pub(super) fn take() -> Option<usize> {
        RETURN_AT_EXIT.try_with(|_| ()).ok()?;
        let thread_slot =
            TAKEN.iter().position(|taken| !taken.load(Relaxed) && !taken.swap(true, Acquire))?;
        EVER_TAKEN.fetch_max(thread_slot as u64 + 1);
        Some(thread_slot)
    }

    /// An upper bound on the indices of the thread slots that have ever been used.
    #[inline]
    pub(crate) fn in_use() -> usize {
        EVER_TAKEN.load() as usize
    }

    struct ReturnAtExit;

    impl Drop for ReturnAtExit {
        fn drop(&mut self) {
            let thread_slot = ThreadSlot::numbered(CURRENT.replace(NONE_LEFT));
            // A guard that was forgotten, or that outlives this destructor, keeps the thread slot
            // taken.
            if let Some(thread_slot) =
                thread_slot.filter(|thread_slot| thread_slot.published().next().is_none())
            {
                TAKEN[thread_slot.index()].store(false, Release);
            }
        }
    }
}

#[cfg(all(test, bufpool_loom))]
mod globals {
    use super::*;

    loom::lazy_static! {
        pub(super) static ref READER_SLOTS: [ReaderSlots; THREAD_SLOTS] = Default::default();
        static ref EVER_TAKEN: std::sync::atomic::AtomicUsize = Default::default();
    }

    loom::thread_local! {
        pub(super) static CURRENT: Cell<u32> = Cell::new(UNASSIGNED);
    }

    pub(super) fn take() -> Option<usize> {
        Some(EVER_TAKEN.fetch_add(1, std::sync::atomic::Ordering::Relaxed))
            .filter(|&thread_slot| thread_slot < THREAD_SLOTS)
    }

    pub(crate) fn in_use() -> usize {
        THREAD_SLOTS
    }
}

pub(crate) use globals::in_use;
use globals::{CURRENT, READER_SLOTS};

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
                current.set(globals::take().map_or(NONE_LEFT, |thread_slot| thread_slot as u32));
            }
            Self::numbered(current.get())
        })
    }

    #[inline]
    pub(crate) fn index(self) -> usize {
        self.0 as usize % THREAD_SLOTS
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

    /// The keys of the frames in this thread's reader slots.
    pub(crate) fn published(self) -> impl Iterator<Item = u64> {
        READER_SLOTS[self.index()].0.iter().map(|slot| slot.load()).filter(|&key| key != 0)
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
}

/// Counts the reader slots, of all threads, that hold `key`.
pub(crate) fn count_readers(key: u64) -> usize {
    let slots = READER_SLOTS[..in_use()].iter().flat_map(|slots| &slots.0);
    slots.filter(|slot| slot.load() == key).count()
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
        let forgetful =
            || ThreadSlot::current().filter(|thread_slot| thread_slot.publish(u64::MAX).is_some());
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
            assert!(
                indices.iter().all(|&thread_slot| thread_slot != kept && thread_slot < in_use())
            );
        }
    }
}
