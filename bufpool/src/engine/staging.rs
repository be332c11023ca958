//! The write buffers. A page is copied to one for write-back, so that users can change it again
//! without waiting for the disk.

use std::io;
use std::mem::{replace, take};

use memmap2::MmapMut;

use crate::PageWrite;
use crate::directory::PageInFrame;
use crate::frame::Flush;
use crate::sys::memory::map_for_io;
use crate::sys::sync::{Condvar, MODELLED, Mutex};

/// The most pages in one write to a store.
const MAX_BATCH: usize = if MODELLED { 2 } else { 1024 };

/// Misses have small buffers of their own, so that they do not wait for a checkpoint's large ones.
/// Together these take a sixteenth of the pool's size, within the limits below.
const SMALL_BYTES: usize = 256 << 10;
const SMALL_TOTAL_BYTES: (usize, usize) = (1 << 20, 4 << 20);
const MAX_SMALL: usize = if MODELLED { 2 } else { 16 };

/// A large buffer spreads the cost of the sync that torn-write protection needs. Each takes a
/// sixteenth of the pool's size, within these limits, and together they take an eighth.
const LARGE_BYTES: (usize, usize) = (512 << 10, 4 << 20);
/// The background writer, a checkpoint and a bulk load each use two at a time, but seldom together.
const MAX_LARGE: usize = if MODELLED { 2 } else { 5 };

pub(super) struct Staging {
    pub(super) small: BufferList,
    pub(super) large: BufferList,
    page_size: usize,
}

/// How many buffers a list has, and how many pages each of them holds.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
struct Shape {
    count: usize,
    capacity: usize,
}

/// The shapes of the small and the large buffers.
fn shapes(frames: usize, page_size: usize) -> [Shape; 2] {
    let pool = frames.saturating_mul(page_size);
    let shape = |each: usize, together: usize, most: usize| {
        let capacity = (each / page_size).min(frames).clamp(1, MAX_BATCH);
        Shape { count: (together / (capacity * page_size)).clamp(2, most), capacity }
    };
    let small = (pool / 16).clamp(SMALL_TOTAL_BYTES.0, SMALL_TOTAL_BYTES.1);
    // A power of two fills its huge pages.
    let large = 1 << (pool / 16).clamp(LARGE_BYTES.0, LARGE_BYTES.1).ilog2();
    [shape(SMALL_BYTES, small, MAX_SMALL), shape(large, (pool / 8).max(2 * large), MAX_LARGE)]
}

impl Staging {
    pub(super) fn new(frames: usize, page_size: usize) -> io::Result<Self> {
        let staging =
            Self { small: BufferList::default(), large: BufferList::default(), page_size };
        staging.reshape(frames).map(|()| staging)
    }

    fn reshape(&self, frames: usize) -> io::Result<()> {
        let [small, large] = shapes(frames, self.page_size);
        self.small.reshape(small, self.page_size)?;
        self.large.reshape(large, self.page_size)
    }

    /// Fits the buffers to a pool of `frames`. If there is no memory for new ones, the old ones
    /// still do the job.
    pub(super) fn resize(&self, frames: usize) {
        _ = self.reshape(frames);
    }

    /// The number of buffers of both sizes.
    pub(super) fn buffers(&self) -> usize {
        [&self.small, &self.large].iter().map(|list| list.stock.lock().shape.count).sum()
    }

    /// Borrows a large buffer if one is free, and otherwise a small one. Waiting for a large one
    /// could mean waiting for another file's slow disk.
    pub(super) fn borrow_any(&self) -> Buffer<'_> {
        let large = self.large.stock.lock().idle.pop();
        large.map_or_else(|| self.small.borrow(), |storage| self.large.lend(storage))
    }
}

/// The buffers of one size. A thread that has borrowed one waits for nothing but the log and the
/// store (rule 9).
#[derive(Default)]
pub(super) struct BufferList {
    stock: Mutex<Stock>,
    returned: Condvar,
}

#[derive(Default)]
struct Stock {
    shape: Shape,
    /// Counts the changes of shape. A buffer from before the last one is dropped when it is
    /// returned.
    generation: u64,
    /// A stack, so that a buffer is touched only when that many are needed at once.
    idle: Vec<Storage<'static>>,
    /// Borrowers are served in the order of their tickets, so that busy ones starve nobody.
    tickets_issued: u64,
    tickets_served: u64,
}

/// The page copies of one batch, and the lists that go with them, which are too large for a small
/// stack.
#[derive(Default)]
pub(super) struct Storage<'a> {
    /// `None` only while the buffer is being returned.
    memory: Option<MmapMut>,
    capacity: usize,
    generation: u64,
    pub(super) staged: Vec<Staged<'a>>,
    /// Scratch space in which the borrower gathers the pages to write.
    pub(super) candidates: Vec<PageInFrame>,
    requests: Vec<PageWrite<'static>>,
}

/// A page that has been copied.
pub(super) struct Staged<'a> {
    pub(super) flush: Flush<'a>,
    pub(super) number: u64,
    pub(super) page_lsn: u64,
    pub(super) rec_lsn: u64,
}

impl BufferList {
    fn reshape(&self, shape: Shape, page_size: usize) -> io::Result<()> {
        let (Shape { count, capacity }, stock) = (shape, self.stock.lock());
        if stock.shape == shape {
            return Ok(());
        }
        let generation = stock.generation + 1;
        drop(stock);
        let storage = |_| {
            Ok(Storage {
                memory: Some(map_for_io(capacity, page_size)?),
                capacity,
                generation,
                staged: Vec::with_capacity(capacity),
                candidates: Vec::with_capacity(capacity),
                requests: Vec::with_capacity(capacity),
            })
        };
        let idle = (0..count).map(storage).collect::<io::Result<_>>()?;
        let mut stock = self.stock.lock();
        (stock.shape, stock.generation) = (shape, generation);
        let _unmapped_after_unlocking = replace(&mut stock.idle, idle);
        drop(stock);
        self.returned.notify_all();
        Ok(())
    }

    /// The number of pages that each buffer holds.
    pub(super) fn capacity(&self) -> usize {
        self.stock.lock().shape.capacity
    }

    pub(super) fn borrow(&self) -> Buffer<'_> {
        let mut stock = self.stock.lock();
        let ticket = stock.tickets_issued;
        stock.tickets_issued += 1;
        loop {
            if stock.tickets_served == ticket
                && let Some(storage) = stock.idle.pop()
            {
                stock.tickets_served += 1;
                self.wake_borrowers(&stock);
                return self.lend(storage);
            }
            stock = self.returned.wait(stock, None);
        }
    }

    fn wake_borrowers(&self, stock: &Stock) {
        if stock.tickets_served < stock.tickets_issued && !stock.idle.is_empty() {
            self.returned.notify_all();
        }
    }

    fn lend(&self, storage: Storage<'static>) -> Buffer<'_> {
        Buffer { list: self, storage }
    }
}

pub(super) struct Buffer<'a> {
    list: &'a BufferList,
    pub(super) storage: Storage<'a>,
}

impl Buffer<'_> {
    pub(super) fn capacity(&self) -> usize {
        self.storage.capacity
    }

    pub(super) fn bytes(&mut self) -> &mut [u8] {
        self.storage.memory.as_mut().expect("the memory stays until the drop")
    }

    /// Calls `write` with a request for each staged page.
    pub(super) fn with_requests<T>(
        &mut self,
        page_size: usize,
        write: impl FnOnce(&mut [PageWrite<'_>]) -> T,
    ) -> T {
        let Storage { memory, staged, requests, .. } = &mut self.storage;
        let copies = memory.iter_mut().flat_map(|memory| memory.chunks_exact_mut(page_size));
        let mut batch: Vec<PageWrite<'_>> = take(requests);
        batch.extend(
            staged
                .iter()
                .zip(copies)
                .map(|(it, copy)| PageWrite::new(it.number, copy, it.page_lsn)),
        );
        let outcome = write(&mut batch);
        *requests = emptied(batch);
        outcome
    }
}

impl Drop for Buffer<'_> {
    fn drop(&mut self) {
        let Storage { memory, capacity, generation, staged, candidates, requests } =
            take(&mut self.storage);
        let (staged, candidates) = (emptied(staged), emptied(candidates));
        let storage = Storage { memory, capacity, generation, staged, candidates, requests };
        let mut stock = self.list.stock.lock();
        if stock.generation == generation {
            stock.idle.push(storage);
        }
        self.list.wake_borrowers(&stock);
    }
}

/// Reuses a vector's allocation for items that differ only in their lifetime. The standard library
/// collects in place, and the tests that count allocations would notice if it stopped doing so.
fn emptied<A, B>(mut list: Vec<A>) -> Vec<B> {
    list.clear();
    list.into_iter().map(|_| unreachable!("the list is empty")).collect()
}
