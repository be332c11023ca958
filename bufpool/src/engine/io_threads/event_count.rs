//! Putting idle threads to sleep beside a queue that has no lock.

use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::{Condvar, Mutex, handshake};

/// An event count. A thread [reads](Self::read) it, looks for work, and [waits](Self::wait) if it
/// found none. Work that is announced in between ends the wait at once.
#[derive(Default)]
pub(super) struct EventCount {
    events: SeqCstU64,
    sleepers: SeqCstU64,
    lock: Mutex<()>,
    changed: Condvar,
}

impl EventCount {
    pub(super) fn read(&self) -> u64 {
        self.events.load()
    }

    /// Sleeps unless there has been an event since the count was `seen`.
    pub(super) fn wait(&self, seen: u64) {
        let lock = self.lock.lock();
        self.sleepers.fetch_add(1);
        handshake();
        if self.events.load() == seen {
            drop(self.changed.wait(lock, None));
        }
        self.sleepers.fetch_sub(1);
    }

    pub(super) fn notify_one(&self) {
        if self.advance() {
            self.changed.notify_one();
        }
    }

    pub(super) fn notify_all(&self) {
        if self.advance() {
            self.changed.notify_all();
        }
    }

    /// Counts an event, and returns whether a thread may be asleep.
    fn advance(&self) -> bool {
        self.events.fetch_add(1);
        handshake();
        let has_sleepers = self.sleepers.load() > 0;
        if has_sleepers {
            // A thread that has missed the event holds the lock until it is asleep.
            drop(self.lock.lock());
        }
        has_sleepers
    }
}
