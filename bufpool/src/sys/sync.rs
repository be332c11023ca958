//! The primitives that order threads: the real ones, or loom's when the models run.
//!
//! Counters and hints that order nothing use `std` directly, which keeps the models small.

#[cfg(all(test, bufpool_loom))]
pub(crate) use modelled::*;
#[cfg(not(all(test, bufpool_loom)))]
pub(crate) use real::*;

#[cfg(not(all(test, bufpool_loom)))]
mod real {
    pub(crate) use std::sync::atomic::{AtomicU32, AtomicU64};
    pub(crate) use std::thread::JoinHandle;

    pub(crate) use crossbeam_queue::ArrayQueue;

    pub(crate) use crate::os::{Condvar, Mutex, MutexGuard, RwLock, thread_builder, unlock_fairly};

    pub(crate) const MODELLED: bool = false;

    /// Goes between the store and the load of a handshake (Dekker's pattern), in which two threads
    /// each announce themselves and then check for the other. All four accesses are `SeqCst`, so
    /// real hardware needs nothing more. Loom treats them as `AcqRel`, and so gets a fence here.
    #[inline(always)]
    pub(crate) fn handshake() {}
}

#[cfg(all(test, bufpool_loom))]
mod modelled {
    use std::sync::atomic::Ordering::{Acquire, Release, SeqCst};
    use std::time::Instant;

    pub(crate) use loom::sync::atomic::{AtomicU32, AtomicU64};
    pub(crate) use loom::sync::{MutexGuard, RwLockReadGuard, RwLockWriteGuard};
    pub(crate) use loom::thread::JoinHandle;

    pub(crate) const MODELLED: bool = true;

    pub(crate) fn handshake() {
        loom::sync::atomic::fence(SeqCst);
    }

    /// Loom's default stack is too small to build a pool on.
    pub(crate) fn thread_builder(name: &str) -> loom::thread::Builder {
        loom::thread::Builder::new().name(name.to_owned()).stack_size(1 << 15)
    }

    #[derive(Default)]
    pub(crate) struct Mutex<T>(loom::sync::Mutex<T>);

    impl<T> Mutex<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::Mutex::new(value))
        }

        pub(crate) fn lock(&self) -> MutexGuard<'_, T> {
            self.0.lock().unwrap()
        }

        pub(crate) fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
            self.0.try_lock().ok()
        }
    }

    pub(crate) fn unlock_fairly<T>(guard: MutexGuard<'_, T>) {
        drop(guard);
    }

    pub(crate) struct RwLock<T>(loom::sync::RwLock<T>);

    impl<T> RwLock<T> {
        pub(crate) fn new(value: T) -> Self {
            Self(loom::sync::RwLock::new(value))
        }

        pub(crate) fn read(&self) -> RwLockReadGuard<'_, T> {
            self.0.read().unwrap()
        }

        pub(crate) fn write(&self) -> RwLockWriteGuard<'_, T> {
            self.0.write().unwrap()
        }
    }

    /// Loom does not see the queue itself, so this tells it that a push happens before its pop.
    pub(crate) struct ArrayQueue<T> {
        items: crossbeam_queue::ArrayQueue<T>,
        order: AtomicU32,
    }

    impl<T> ArrayQueue<T> {
        pub(crate) fn new(capacity: usize) -> Self {
            Self { items: crossbeam_queue::ArrayQueue::new(capacity), order: AtomicU32::new(0) }
        }

        pub(crate) fn push(&self, item: T) -> Result<(), T> {
            self.order.fetch_add(1, Release);
            self.items.push(item)
        }

        pub(crate) fn pop(&self) -> Option<T> {
            self.items.pop().inspect(|_| _ = self.order.fetch_add(1, Acquire))
        }

        pub(crate) fn len(&self) -> usize {
            self.items.len()
        }

        pub(crate) fn is_empty(&self) -> bool {
            self.items.is_empty()
        }
    }

    /// Never times out, so a lost wake-up shows as a deadlock.
    #[derive(Default)]
    pub(crate) struct Condvar(loom::sync::Condvar);

    impl Condvar {
        pub(crate) fn wait<'a, T>(
            &self,
            guard: MutexGuard<'a, T>,
            _deadline: Option<Instant>,
        ) -> MutexGuard<'a, T> {
            self.0.wait(guard).unwrap()
        }

        pub(crate) fn notify_one(&self) {
            self.0.notify_one();
        }

        pub(crate) fn notify_all(&self) {
            self.0.notify_all();
        }
    }
}
