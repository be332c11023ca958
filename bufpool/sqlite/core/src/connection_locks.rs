//! SQLite's five lock levels, among the connections of this process.

use crate::error::{Result, VfsError};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Level {
    #[default]
    Unlocked,
    /// The connection is reading.
    Shared,
    /// The connection is preparing to write. Others may still read.
    Reserved,
    /// The connection is waiting for the readers to finish. No new reader is admitted.
    Pending,
    Exclusive,
}

/// The locks on one database. Each connection remembers the level that it holds.
#[derive(Default)]
pub(crate) struct ConnectionLocks {
    /// The number of connections at `Shared` or above.
    holders: usize,
    /// The level of the one connection above `Shared`, if there is one.
    writer: Option<Level>,
}

impl ConnectionLocks {
    /// Raises `held` to `wanted`. A writer that is blocked by readers is left at `Pending`.
    pub(crate) fn raise(&mut self, held: &mut Level, wanted: Level) -> Result<()> {
        if *held == Level::Unlocked && wanted > Level::Unlocked {
            if self.writer >= Some(Level::Pending) {
                return Err(VfsError::BUSY);
            }
            self.holders += 1;
            *held = Level::Shared;
        }
        if *held >= wanted {
            return Ok(());
        }
        let is_writer = *held > Level::Shared;
        let is_held_up = wanted == Level::Exclusive && self.holders > 1;
        // Hot-journal recovery goes straight from `Shared` to `Exclusive`. If that fails, the
        // connection must not look like a writer, or other connections would mistake the hot
        // journal for that of a live transaction.
        if !is_writer && (self.writer.is_some() || is_held_up) {
            return Err(VfsError::BUSY);
        }
        *held = if is_held_up { Level::Pending } else { wanted };
        self.writer = Some(*held);
        if is_held_up { Err(VfsError::BUSY) } else { Ok(()) }
    }

    /// Lowers `held` to `wanted`, which is `Shared` or `Unlocked`.
    pub(crate) fn lower(&mut self, held: &mut Level, wanted: Level) {
        if *held <= wanted {
            return;
        }
        if *held > Level::Shared {
            self.writer = None;
        }
        if wanted == Level::Unlocked {
            self.holders -= 1;
        }
        *held = wanted;
    }

    pub(crate) fn has_holder(&self) -> bool {
        self.holders > 0
    }

    pub(crate) fn has_writer(&self) -> bool {
        self.writer.is_some()
    }
}
