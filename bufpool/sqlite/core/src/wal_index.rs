//! The WAL index, which is WAL mode's "shared memory", and its locks. Other processes are locked
//! out, so the index lives on the heap and there is no `-shm` file. SQLite rebuilds the index from
//! the WAL after a crash.

use std::ops::Range;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;

use crate::error::{Result, VfsError};

const SLOTS: usize = crate::sys::SQLITE_SHM_NLOCK as usize;

/// The slot that the one writer locks.
pub(crate) const WRITE_SLOT: usize = 0;

#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) enum Mode {
    #[default]
    Unlocked,
    Shared,
    Exclusive,
}

#[derive(Default)]
pub(crate) struct WalIndex {
    /// Only SQLite accesses the contents. Atomics allow it to write through a shared pointer, and
    /// they align its words.
    regions: Vec<Arc<[AtomicU64]>>,
    users: usize,
    slots: [Slot; SLOTS],
}

#[derive(Clone, Copy, Default)]
struct Slot {
    holders: usize,
    is_exclusive: bool,
}

/// One connection's use of the index: whether it has mapped the index, and which locks it holds.
#[derive(Default)]
pub(crate) struct IndexConnection {
    is_mapped: bool,
    modes: [Mode; SLOTS],
}

impl IndexConnection {
    pub(crate) fn is_writer(&self) -> bool {
        self.modes[WRITE_SLOT] == Mode::Exclusive
    }

    pub(crate) fn has_lock(&self) -> bool {
        self.modes != [Mode::Unlocked; SLOTS]
    }
}

impl WalIndex {
    /// Returns region `number`, of `size` bytes, if it exists or may be added. The address stays
    /// valid until `connection` is [unmapped](Self::unmap).
    pub(crate) fn map(
        &mut self,
        connection: &mut IndexConnection,
        number: usize,
        size: usize,
        may_grow: bool,
    ) -> Option<*const AtomicU64> {
        if !std::mem::replace(&mut connection.is_mapped, true) {
            self.users += 1;
        }
        while may_grow && self.regions.len() <= number {
            let words = size.div_ceil(size_of::<AtomicU64>());
            self.regions.push((0..words).map(|_| AtomicU64::new(0)).collect());
        }
        self.regions.get(number).map(|region| region.as_ptr())
    }

    /// Releases the mapping and the locks of `connection`. The last connection frees the memory.
    pub(crate) fn unmap(&mut self, connection: &mut IndexConnection) {
        self.set(connection, 0..SLOTS, Mode::Unlocked);
        if std::mem::take(&mut connection.is_mapped) {
            self.users -= 1;
        }
        if self.users == 0 {
            self.regions.clear();
        }
    }

    /// Locks all of `slots` in `mode`. If any slot conflicts, nothing changes.
    pub(crate) fn lock(
        &mut self,
        connection: &mut IndexConnection,
        slots: Range<usize>,
        mode: Mode,
    ) -> Result<()> {
        let conflicts = |index: usize| {
            let Slot { holders, is_exclusive } = self.slots[index];
            let has_others = holders > usize::from(connection.modes[index] != Mode::Unlocked);
            has_others && (is_exclusive || mode == Mode::Exclusive)
        };
        if mode != Mode::Unlocked && slots.clone().any(conflicts) {
            return Err(VfsError::BUSY);
        }
        self.set(connection, slots, mode);
        Ok(())
    }

    fn set(&mut self, connection: &mut IndexConnection, slots: Range<usize>, mode: Mode) {
        for (slot, held) in self.slots[slots.clone()].iter_mut().zip(&mut connection.modes[slots]) {
            if *held != mode {
                slot.holders += usize::from(*held == Mode::Unlocked);
                slot.holders -= usize::from(mode == Mode::Unlocked);
                slot.is_exclusive = mode == Mode::Exclusive;
                *held = mode;
            }
        }
    }
}
