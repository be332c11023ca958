//! Tracks the latches that this thread holds, so that it never waits for itself (rule 9).

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use crate::sys::thread_slot;

/// Marks the key of an exclusive latch.
pub(super) const EXCLUSIVE: u64 = 1 << 63;

/// Makes a latch `!Send`, because it is recorded in its thread's own list. Its bytes may still be
/// lent to other threads.
pub(super) type ThreadBound = PhantomData<std::sync::MutexGuard<'static, ()>>;

/// This many latches are recorded without allocating (rule 3). Any more go to a list that keeps its
/// capacity.
const INLINE: usize = u64::BITS as usize;

struct Inline {
    used: Cell<u64>,
    keys: [Cell<u64>; INLINE],
}

struct Overflow {
    keys: Vec<u64>,
    unused: Vec<u32>,
}

impl Inline {
    const fn new() -> Self {
        Self { used: Cell::new(0), keys: [const { Cell::new(0) }; INLINE] }
    }
}

impl Overflow {
    const fn new() -> Self {
        Self { keys: Vec::new(), unused: Vec::new() }
    }

    fn free_if_unused(&mut self) {
        if self.unused.len() == self.keys.len() {
            *self = Self::new();
        }
    }
}

/// The lists have no destructors, because other thread-locals' destructors may still hold and take
/// latches. This frees the overflow list instead, or else the last latch in it does.
struct FreeAtExit;

impl Drop for FreeAtExit {
    fn drop(&mut self) {
        with_overflow(Overflow::free_if_unused);
    }
}

thread_local! {
    static FREE_AT_EXIT: FreeAtExit = const { FreeAtExit };
}

#[cfg(not(all(test, bufpool_loom)))]
thread_local! {
    static FIRST: Inline = const { Inline::new() };
    static REST: RefCell<ManuallyDrop<Overflow>> =
        const { RefCell::new(ManuallyDrop::new(Overflow::new())) };
}

#[cfg(all(test, bufpool_loom))]
loom::thread_local! {
    static FIRST: Inline = Inline::new();
    static REST: RefCell<ManuallyDrop<Overflow>> = RefCell::new(ManuallyDrop::new(Overflow::new()));
}

/// The index at which a held latch is recorded.
#[derive(Clone, Copy, Default)]
pub(super) struct HeldEntry(u32);

#[inline]
pub(super) fn record(key: u64) -> HeldEntry {
    FIRST.with(|first| {
        let index = first.used.get().trailing_ones();
        let Some(entry) = first.keys.get(index as usize) else { return record_overflow(key) };
        entry.set(key);
        first.used.set(first.used.get() | 1 << index);
        HeldEntry(index)
    })
}

#[inline]
pub(super) fn remove(HeldEntry(index): HeldEntry) {
    match index.checked_sub(INLINE as u32) {
        None => FIRST.with(|first| first.used.set(first.used.get() & !(1 << index))),
        Some(index) => remove_overflow(index),
    }
}

fn with_overflow<T>(action: impl FnOnce(&mut Overflow) -> T) -> T {
    REST.with(|rest| action(&mut rest.borrow_mut()))
}

#[cold]
fn record_overflow(key: u64) -> HeldEntry {
    _ = FREE_AT_EXIT.try_with(|_| ());
    let index = with_overflow(|rest| {
        let index = rest.unused.pop().unwrap_or_else(|| {
            rest.keys.push(0);
            rest.keys.len() as u32 - 1
        });
        rest.keys[index as usize] = key;
        index
    });
    HeldEntry(INLINE as u32 + index)
}

#[cold]
fn remove_overflow(index: u32) {
    with_overflow(|rest| {
        rest.keys[index as usize] = 0;
        rest.unused.push(index);
        if FREE_AT_EXIT.try_with(|_| ()).is_err() {
            rest.free_if_unused();
        }
    });
}

/// Whether this thread holds a latch whose key passes `test`.
pub(super) fn any(test: impl Fn(u64) -> bool) -> bool {
    let inline = FIRST.with(|first| {
        let used = first.used.get();
        (0..INLINE).any(|index| used >> index & 1 == 1 && test(first.keys[index].get()))
    });
    inline
        || thread_slot::has_published(&test)
        || with_overflow(|rest| rest.keys.iter().any(|&key| key != 0 && test(key)))
}
