//! The priority that a waiter has over later requests, and the flags that announce it (rule 9).

use super::{FLUSHES_YIELD, READERS_YIELD, SLEEPERS, State, WRITERS_YIELD};
use crate::frame::intent::{Intent, LatchConflict, Turn};

/// The kinds of request that must let a waiter go first.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(in crate::frame) struct Priority(u64);

impl Priority {
    pub(in crate::frame) const NONE: Self = Self(0);
    pub(super) const ALL: Self = Self(READERS_YIELD | WRITERS_YIELD | FLUSHES_YIELD);

    pub(in crate::frame) fn holds_back(self, intent: Intent) -> bool {
        let flag = match intent {
            Intent::Read(_) => READERS_YIELD,
            Intent::Write { .. } => WRITERS_YIELD,
            Intent::Flush => FLUSHES_YIELD,
            _ => 0,
        };
        self.0 & flag != 0
    }

    pub(in crate::frame) fn union(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }

    pub(in crate::frame) fn includes(self, other: Self) -> bool {
        self.union(other) == self
    }
}

/// Transitions for threads that wait.
impl State {
    /// The priority of a waiter that finds the frame in this state. A writer holds back readers at
    /// once, because they can overlap for ever. Every other priority leaves the latch idle while
    /// the waiter wakes up, so only a starved waiter gets it.
    pub(in crate::frame) fn priority_for(self, intent: Intent, is_starved: bool) -> Priority {
        use LatchConflict::{Readers, WriteInProgress, Writer};
        Priority(match (intent, self.grant(intent, Turn::Next), is_starved) {
            // A writer that waits for pins has none, as their owners may need the latch first.
            (Intent::Write { .. }, Ok(_) | Err(Readers), false) => READERS_YIELD,
            (Intent::Write { .. }, Ok(_) | Err(Readers | Writer), true) => {
                READERS_YIELD | WRITERS_YIELD
            }
            (Intent::Read(_), Ok(_) | Err(Writer), true) => WRITERS_YIELD,
            (Intent::Flush, Ok(_) | Err(Writer), true) => FLUSHES_YIELD | WRITERS_YIELD,
            // Writers never queue behind a waiter that itself waits for the disk.
            (Intent::Flush | Intent::Remove, Ok(_) | Err(WriteInProgress), true) => FLUSHES_YIELD,
            // This waiter has a short deadline, so it may hold anyone back.
            (Intent::Seize, Ok(_) | Err(Readers | Writer), _) => READERS_YIELD | WRITERS_YIELD,
            (Intent::Seize, Err(WriteInProgress), _) => FLUSHES_YIELD | WRITERS_YIELD,
            _ => 0,
        })
    }

    /// Replaces the flags with those of `priority`, which is that of all the frame's waiters.
    pub(in crate::frame) fn with_priority(self, priority: Priority) -> Self {
        self.without(Priority::ALL.0).with(priority.0)
    }

    pub(in crate::frame) fn with_sleeper(self) -> Self {
        self.with(SLEEPERS)
    }

    pub(in crate::frame) fn without_sleepers(self) -> Self {
        self.without(SLEEPERS)
    }
}
