//! A file's store and log, behind the lock that keeps them from being closed during a call.

use std::sync::Arc;

use super::{Ownership, WriteAheadLog};
use crate::PageStore;
use crate::sys::sync::{MODELLED, RwLock};
use crate::sys::thread_slot::ThreadSlot;

/// Threads take different shards of the lock, so that misses on one file share no cache line.
const SHARDS: usize = if MODELLED { 1 } else { 16 };

pub(super) struct Backing {
    pub(super) _ownership: Ownership,
    pub(super) store: Box<dyn PageStore>,
    pub(super) log: Option<Arc<dyn WriteAheadLog>>,
}

/// It holds `None` once the file is closed, and is locked for writing only to close it.
#[repr(align(64))]
struct Shard(RwLock<Option<Arc<Backing>>>);

pub(super) struct BackingLock([Shard; SHARDS]);

impl BackingLock {
    pub(super) fn new(backing: Backing) -> Self {
        let backing = Arc::new(backing);
        Self(std::array::from_fn(|_| Shard(RwLock::new(Some(Arc::clone(&backing))))))
    }

    /// Returns `None` if the file is closed.
    #[inline(always)]
    pub(super) fn with<T>(&self, call: impl FnOnce(&Backing) -> T) -> Option<T> {
        let Shard(lock) = &self.0[ThreadSlot::assigned().map_or(0, ThreadSlot::index) % SHARDS];
        lock.read().as_deref().map(call)
    }

    /// Drops the store and the log, once the calls in progress have returned (rule 11).
    pub(super) fn close(&self) {
        drop(self.0.each_ref().map(|Shard(lock)| lock.write().take()));
    }
}
