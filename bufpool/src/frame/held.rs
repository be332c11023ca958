//! Tracks the latches that this thread holds, so that it never waits for itself (rule 9).

use std::cell::{Cell, RefCell};
use std::marker::PhantomData;

use crate::sys::thread_slot::ThreadSlot;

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

#[derive(Default)]
struct Overflow {
    keys: Vec<u64>,
    unused: Vec<u32>,
}

impl Inline {
    const fn new() -> Self {
        Self { used: Cell::new(0), keys: [const { Cell::new(0) }; INLINE] }
    }
}

#[cfg(not(all(test, bufpool_loom)))]
thread_local! {
    static FIRST: Inline = const { Inline::new() };
    static REST: RefCell<Overflow> = RefCell::default();
}

#[cfg(all(test, bufpool_loom))]
loom::thread_local! {
    static FIRST: Inline = Inline::new();
    static REST: RefCell<Overflow> = RefCell::default();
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

/// Runs `action` on the overflow list, unless the thread is ending and the list is gone.
fn with_overflow<T>(action: impl FnOnce(&mut Overflow) -> T) -> Option<T> {
    REST.try_with(|rest| action(&mut rest.borrow_mut())).ok()
}

#[cold]
fn record_overflow(key: u64) -> HeldEntry {
    let index = with_overflow(|rest| {
        let index = rest.unused.pop().unwrap_or_else(|| {
            rest.keys.push(0);
            rest.keys.len() as u32 - 1
        });
        rest.keys[index as usize] = key;
        index
    });
    HeldEntry(INLINE as u32 + index.unwrap_or(0))
}

#[cold]
fn remove_overflow(index: u32) {
    with_overflow(|rest| {
        rest.keys[index as usize] = 0;
        rest.unused.push(index);
    });
}

/// Whether this thread holds a latch whose key passes `test`.
pub(super) fn any(test: impl Fn(u64) -> bool) -> bool {
    let inline = FIRST.with(|first| {
        let used = first.used.get();
        (0..INLINE).any(|index| used >> index & 1 == 1 && test(first.keys[index].get()))
    });
    inline
        || ThreadSlot::current().is_some_and(|thread_slot| thread_slot.published().any(&test))
        || with_overflow(|rest| rest.keys.iter().any(|&key| key != 0 && test(key))) == Some(true)
}
