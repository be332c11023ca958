//! The buffers to which pages are copied for writing, so that their writers need not wait for the disk.

use std::io;

use memmap2::MmapMut;

use crate::memory::map_for_io;
use crate::sync::{Condvar, MODELLED, Mutex};

/// The most pages in one write to a store.
pub(super) const MAX_BATCH: usize = if MODELLED { 2 } else { 1024 };

/// Misses have small buffers of their own, so that they never queue behind a checkpoint.
const SMALL: (usize, usize) = (if MODELLED { 2 } else { 16 }, 256 << 10);
/// One for the background writer and two each for a checkpoint and a bulk load, of a size that makes up
/// for the sync that torn-write protection costs.
const LARGE: (usize, usize) = (if MODELLED { 2 } else { 5 }, 4 << 20);

pub(super) struct Staging {
    pub(super) small: Shelf,
    pub(super) large: Shelf,
}

impl Staging {
    pub(super) fn new(frames: usize, page_size: usize) -> io::Result<Self> {
        Ok(Self {
            small: Shelf::new(SMALL, frames, page_size)?,
            large: Shelf::new(LARGE, frames, page_size)?,
        })
    }
}

/// Buffers of one size. Whoever has one waits for nothing but the log and the store (rule 9).
pub(super) struct Shelf {
    /// The pages that each holds.
    pub(super) capacity: usize,
    /// A stack, so that a buffer is touched only when that many are needed at once.
    buffers: Mutex<Vec<MmapMut>>,
    returned: Condvar,
}

impl Shelf {
    fn new((count, bytes): (usize, usize), frames: usize, page_size: usize) -> io::Result<Self> {
        let capacity = (bytes / page_size).min(frames).clamp(1, MAX_BATCH);
        let buffers =
            (0..count).map(|_| map_for_io(capacity, page_size)).collect::<io::Result<_>>()?;
        Ok(Self { capacity, buffers: Mutex::new(buffers), returned: Condvar::default() })
    }

    pub(super) fn borrow(&self) -> Buffer<'_> {
        let mut buffers = self.buffers.lock();
        loop {
            match buffers.pop() {
                Some(memory) => return Buffer { shelf: self, memory: Some(memory) },
                None => buffers = self.returned.wait(buffers, None),
            }
        }
    }
}

pub(super) struct Buffer<'a> {
    shelf: &'a Shelf,
    memory: Option<MmapMut>,
}

impl Buffer<'_> {
    pub(super) fn capacity(&self) -> usize {
        self.shelf.capacity
    }

    pub(super) fn bytes(&mut self) -> &mut [u8] {
        self.memory.as_mut().expect("the memory stays until the drop")
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        self.shelf.buffers.lock().extend(self.memory.take());
        self.shelf.returned.notify_one();
    }
}
