//! Distinguishes the process that created a value from a child of `fork` that has inherited the
//! value (rule 12).
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32};
use std::{fmt, ptr, thread};

/// The error message of a handle that was inherited through `fork`.
pub const INHERITED: &str =
    "it belongs to the process that this one was forked from; open it again in this process";

/// The number of forks between this process and the ancestor that first used this module.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// Identifies a process. The value only distinguishes a process from its own ancestors and
/// descendants.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Process(u32);

impl Process {
    /// The calling process.
    pub fn current() -> Self {
        #[cfg(unix)]
        watch_forks();
        Self(FORKS.load(Relaxed))
    }

    /// Whether the caller runs in this process, and not in a descendant.
    #[inline]
    pub fn is_current(self) -> bool {
        self.0 == FORKS.load(Relaxed)
    }

    pub(super) fn is_forked(self) -> bool {
        self.0 > 0
    }
}

impl Default for Process {
    fn default() -> Self {
        Self::current()
    }
}

/// Registers the fork handler. This does not use a `Once`, because a fork could leave a `Once` in
/// its running state for ever. Registering the handler twice does no harm.
#[cfg(unix)]
fn watch_forks() {
    use std::sync::atomic::AtomicBool;
    use std::sync::atomic::Ordering::Release;

    static IS_WATCHING: AtomicBool = AtomicBool::new(false);

    extern "C" fn in_child() {
        FORKS.fetch_add(1, Relaxed);
        super::descriptor::close_inherited();
    }

    if IS_WATCHING.load(Acquire) {
        return;
    }
    // SAFETY: rule 12. The handler uses only atomics and `close`, which are safe to use in a child
    // before `exec`.
    if unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0 {
        IS_WATCHING.store(true, Release);
    }
}

/// A value that each process creates for itself, and never drops. A child does not touch its
/// parent's value, because another thread may have been changing that value at the time of the
/// fork.
pub struct PerProcess<T: 'static> {
    latest: AtomicPtr<(Process, T)>,
    /// Threads share the value, so it must be `Sync`.
    shared: PhantomData<&'static T>,
}

impl<T> PerProcess<T> {
    /// Creates a cell that has no value yet.
    #[expect(clippy::new_without_default, reason = "it is made for statics")]
    pub const fn new() -> Self {
        Self { latest: AtomicPtr::new(ptr::null_mut()), shared: PhantomData }
    }

    /// Returns the value of this process. Racing threads may each call `make`, but they all get the
    /// same value.
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &'static T {
        let seen = self.latest.load(Acquire);
        // SAFETY: rule 2. A published pointer comes from a box that is never freed.
        if let Some((process, value)) = unsafe { seen.as_ref() }
            && process.is_current()
        {
            return value;
        }
        let made = Box::into_raw(Box::new((Process::current(), make())));
        let published = match self.latest.compare_exchange(seen, made, AcqRel, Acquire) {
            Ok(_) => made,
            Err(winner) => {
                // SAFETY: rule 2. `made` comes from the box above, and no other thread has seen it.
                drop(unsafe { Box::from_raw(made) });
                winner
            }
        };
        // SAFETY: rule 2. A thread of this process published the pointer, so it is never freed.
        unsafe { &(*published).1 }
    }
}

impl<T> fmt::Debug for PerProcess<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerProcess").finish_non_exhaustive()
    }
}

/// Returns a builder for one of the library's own threads. Those threads run the user's stores and
/// logs, so they get at least Rust's default stack size, even if `RUST_MIN_STACK` is smaller.
pub fn thread_builder(name: &str) -> thread::Builder {
    const USUAL_STACK: usize = 2 << 20;
    let asked = std::env::var("RUST_MIN_STACK").ok().and_then(|bytes| bytes.parse().ok());
    thread::Builder::new().name(name.to_owned()).stack_size(USUAL_STACK.max(asked.unwrap_or(0)))
}
