//! Locks that also work in a child of `fork` (rule 12).
//!
//! `parking_lot` keeps its waiting threads in one table for the whole process. A child inherits
//! that table, with entries for threads that do not exist in the child. The child's own threads
//! reuse the memory of those entries, and wake-ups get lost. A lock that is created in a child
//! therefore uses the standard library's type, which keeps no state outside the lock. Neither kind
//! of lock is poisoned by a panic.

use std::ops::{Deref, DerefMut};
use std::sync::{self, PoisonError, TryLockError};
use std::time::Instant;

use self::Kind::{Parking, Standard};
use super::Process;

/// A lock or a guard, of either kind.
#[derive(Debug)]
pub enum Kind<P, S> {
    /// The type from `parking_lot`.
    Parking(P),
    /// The type from the standard library.
    Standard(S),
}

impl<P, S> Kind<P, S> {
    fn for_this_process<T>(value: T, parking: fn(T) -> P, standard: fn(T) -> S) -> Self {
        if Process::current().is_forked() {
            Standard(standard(value))
        } else {
            Parking(parking(value))
        }
    }
}

impl<P: Deref, S: Deref<Target = P::Target>> Deref for Kind<P, S> {
    type Target = P::Target;

    #[inline]
    fn deref(&self) -> &Self::Target {
        match self {
            Parking(guard) => guard,
            Standard(guard) => guard,
        }
    }
}

impl<P: DerefMut, S: DerefMut<Target = P::Target>> DerefMut for Kind<P, S> {
    #[inline]
    fn deref_mut(&mut self) -> &mut Self::Target {
        match self {
            Parking(guard) => guard,
            Standard(guard) => guard,
        }
    }
}

/// A mutual exclusion lock.
#[derive(Debug)]
pub struct Mutex<T>(Kind<parking_lot::Mutex<T>, sync::Mutex<T>>);

/// A locked [`Mutex`].
pub type MutexGuard<'a, T> = Kind<parking_lot::MutexGuard<'a, T>, sync::MutexGuard<'a, T>>;

impl<T> Mutex<T> {
    /// An unlocked mutex.
    pub fn new(value: T) -> Self {
        Self(Kind::for_this_process(value, parking_lot::Mutex::new, sync::Mutex::new))
    }

    /// Waits for the lock.
    #[inline]
    pub fn lock(&self) -> MutexGuard<'_, T> {
        match &self.0 {
            Parking(lock) => Parking(lock.lock()),
            Standard(lock) => Standard(lock.lock().unwrap_or_else(PoisonError::into_inner)),
        }
    }

    /// Takes the lock if it is free.
    #[inline]
    pub fn try_lock(&self) -> Option<MutexGuard<'_, T>> {
        match &self.0 {
            Parking(lock) => lock.try_lock().map(Parking),
            Standard(lock) => match lock.try_lock() {
                Ok(guard) => Some(Standard(guard)),
                Err(TryLockError::Poisoned(poisoned)) => Some(Standard(poisoned.into_inner())),
                Err(TryLockError::WouldBlock) => None,
            },
        }
    }
}

/// Unlocks a mutex and hands it to a waiting thread, if there is one. A thread that is about to
/// lock it again would otherwise usually win.
pub fn unlock_fairly<T>(guard: MutexGuard<'_, T>) {
    match guard {
        Parking(guard) => parking_lot::MutexGuard::unlock_fair(guard),
        Standard(guard) => drop(guard),
    }
}

impl<T: Default> Default for Mutex<T> {
    fn default() -> Self {
        Self::new(T::default())
    }
}

/// A reader-writer lock. A waiting writer blocks new readers.
#[derive(Debug)]
pub struct RwLock<T>(Kind<parking_lot::RwLock<T>, sync::RwLock<T>>);

impl<T> RwLock<T> {
    /// An unlocked lock.
    pub fn new(value: T) -> Self {
        Self(Kind::for_this_process(value, parking_lot::RwLock::new, sync::RwLock::new))
    }

    /// Waits for shared access.
    #[inline]
    pub fn read(&self) -> impl Deref<Target = T> {
        match &self.0 {
            Parking(lock) => Parking(lock.read()),
            Standard(lock) => Standard(lock.read().unwrap_or_else(PoisonError::into_inner)),
        }
    }

    /// Waits for exclusive access.
    #[inline]
    pub fn write(&self) -> impl DerefMut<Target = T> {
        match &self.0 {
            Parking(lock) => Parking(lock.write()),
            Standard(lock) => Standard(lock.write().unwrap_or_else(PoisonError::into_inner)),
        }
    }
}

/// A condition variable, for a [`Mutex`] that was made in the same process.
#[derive(Debug)]
pub struct Condvar(Kind<parking_lot::Condvar, sync::Condvar>);

impl Default for Condvar {
    fn default() -> Self {
        Self(Kind::for_this_process((), |()| Default::default(), |()| Default::default()))
    }
}

impl Condvar {
    /// Sleeps until the thread is notified or `deadline` has passed. Spurious wake-ups are
    /// possible.
    pub fn wait<'a, T>(
        &self,
        guard: MutexGuard<'a, T>,
        deadline: Option<Instant>,
    ) -> MutexGuard<'a, T> {
        match (&self.0, guard, deadline) {
            (Parking(condvar), Parking(mut guard), deadline) => {
                match deadline {
                    Some(deadline) => _ = condvar.wait_until(&mut guard, deadline),
                    None => condvar.wait(&mut guard),
                }
                Parking(guard)
            }
            (Standard(condvar), Standard(guard), Some(deadline)) => {
                let left = deadline.saturating_duration_since(Instant::now());
                Standard(
                    condvar.wait_timeout(guard, left).unwrap_or_else(PoisonError::into_inner).0,
                )
            }
            (Standard(condvar), Standard(guard), None) => {
                Standard(condvar.wait(guard).unwrap_or_else(PoisonError::into_inner))
            }
            _ => unreachable!("one process made both"),
        }
    }

    /// Wakes one waiting thread.
    pub fn notify_one(&self) {
        match &self.0 {
            Parking(condvar) => _ = condvar.notify_one(),
            Standard(condvar) => condvar.notify_one(),
        }
    }

    /// Wakes all waiting threads.
    pub fn notify_all(&self) {
        match &self.0 {
            Parking(condvar) => _ = condvar.notify_all(),
            Standard(condvar) => condvar.notify_all(),
        }
    }
}
