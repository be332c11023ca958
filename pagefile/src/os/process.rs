//! Telling the process that made a value from a child of `fork` that has inherited it (rule 12).
#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::sync::atomic::Ordering::{AcqRel, Acquire, Relaxed};
use std::sync::atomic::{AtomicPtr, AtomicU32};
use std::{fmt, ptr, thread};

/// What an inherited handle answers.
pub const INHERITED: &str =
    "it belongs to the process that this one was forked from; open it again in this process";

/// How many forks lie between the first process that asked and this one.
static FORKS: AtomicU32 = AtomicU32::new(0);

/// One process, among itself and its ancestors.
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

/// Not a `Once`, which a fork could leave running for ever. Registering twice does no harm.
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
    // SAFETY: rule 12. The handler uses only atomics and `close`, which a child may before `exec`.
    if unsafe { libc::pthread_atfork(None, None, Some(in_child)) } == 0 {
        IS_WATCHING.store(true, Release);
    }
}

/// A value that each process makes for itself, and never drops. A child leaves its parent's alone,
/// since a thread that it does not have may have been changing it.
pub struct PerProcess<T: 'static> {
    latest: AtomicPtr<(Process, T)>,
    /// Threads share the value, so it must be `Sync`.
    shared: PhantomData<&'static T>,
}

impl<T> PerProcess<T> {
    /// One without a value yet.
    #[expect(clippy::new_without_default, reason = "it is made for statics")]
    pub const fn new() -> Self {
        Self { latest: AtomicPtr::new(ptr::null_mut()), shared: PhantomData }
    }

    /// This process's value. Threads that race may each call `make`, and all get the same one.
    pub fn get_or_init(&self, make: impl FnOnce() -> T) -> &'static T {
        let seen = self.latest.load(Acquire);
        // SAFETY: rule 2. A pointer that was published is from a box that is never freed.
        if let Some((process, value)) = unsafe { seen.as_ref() }
            && process.is_current()
        {
            return value;
        }
        let made = Box::into_raw(Box::new((Process::current(), make())));
        let published = match self.latest.compare_exchange(seen, made, AcqRel, Acquire) {
            Ok(_) => made,
            Err(winner) => {
                // SAFETY: rule 2. It is from the box above, and nobody else has seen it.
                drop(unsafe { Box::from_raw(made) });
                winner
            }
        };
        // SAFETY: rule 2. It was published, by a thread of this process.
        unsafe { &(*published).1 }
    }
}

impl<T> fmt::Debug for PerProcess<T> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("PerProcess").finish_non_exhaustive()
    }
}

/// Starts a thread of ours. It runs users' stores and logs, so it gets at least Rust's usual stack,
/// however small `RUST_MIN_STACK` makes the program's own threads.
pub fn thread_builder(name: &str) -> thread::Builder {
    const USUAL_STACK: usize = 2 << 20;
    let asked = std::env::var("RUST_MIN_STACK").ok().and_then(|bytes| bytes.parse().ok());
    thread::Builder::new().name(name.to_owned()).stack_size(USUAL_STACK.max(asked.unwrap_or(0)))
}
