//! Reading pages in batches, as a prefetch or a scan asks. `windows` and `pin_batch` build on this.

use arrayvec::ArrayVec;

use super::{Caller, Engine, RingSlots};
use crate::attachment::Attachment;
use crate::directory::{Admission, AdmissionError, DirtyVictim, Loading};
use crate::id::FrameId;
use crate::policy::Source;
use crate::sys::sync::MODELLED;
use crate::{PageRead, Result};

/// The most pages in one read from a store. It is 1 MiB of 4 KiB pages.
pub(crate) const READ_BATCH: usize = if MODELLED { 2 } else { 256 };

/// Copying this much from the OS page cache takes about as long as handing it to another thread.
const SMALL_BATCH_BYTES: usize = 512 << 10;

/// Passed by reference, since a copy would take 10 KiB of the stack.
pub(super) type Loads<'a> = ArrayVec<Loading<'a>, READ_BATCH>;

/// The dirty victims that one batch skips, and leaves to a miss that can wait for their write.
/// Searching further for clean pages would evict hot ones, and would take a whole sweep for each
/// page if the pool is full of dirty pages.
pub(super) type SkippedVictims<'a> = ArrayVec<DirtyVictim<'a>, 16>;

impl Engine {
    /// Starts reading `pages`, for as long as frames are available without a write or a wait.
    /// Returns the first page for which none was.
    pub(crate) fn read_ahead(
        &self,
        file: &Attachment,
        pages: impl Iterator<Item = u64>,
        mut ring: Option<&mut RingSlots>,
        caller: Caller,
    ) -> Option<u64> {
        if !self.can_read_ahead_for(caller) {
            return None;
        }
        let source = if ring.is_some() { Source::Ring } else { Source::ReadAhead };
        // Beyond this, a prefetch would mostly evict the pages that it has just read.
        let mut evictions_left = self.frames().count().div_ceil(2);
        let mut pages = pages.take(self.frames().count()).fuse();
        loop {
            // The caller's iterator may do anything, so it runs while this holds no frame.
            let numbers: ArrayVec<u64, READ_BATCH> = pages.by_ref().take(READ_BATCH).collect();
            let mut loads = Loads::new();
            let mut skipped = SkippedVictims::new();
            let mut absent =
                numbers.iter().copied().filter(|&number| self.is_worth_loading(file, number));
            let refused = absent.find(|&number| {
                if evictions_left == 0 {
                    return true;
                }
                match self.admit_at_once(file, number, source, ring.as_deref_mut(), &mut skipped) {
                    Ok(loading) => {
                        evictions_left -= usize::from(loading.has_evicted);
                        loads.push(loading);
                        false
                    }
                    Err(AdmissionError::Resident | AdmissionError::Fenced) => false,
                    Err(_) => true,
                }
            });
            drop(skipped);
            self.submit(file, &mut loads, caller);
            if refused.is_some() || !numbers.is_full() {
                return refused;
            }
        }
    }

    /// A task reads no batch itself, because even a cached one can take too long for a poll.
    pub(super) fn can_read_ahead_for(&self, caller: Caller) -> bool {
        caller == Caller::Thread || self.io_queue.has_threads
    }

    pub(super) fn is_worth_loading(&self, file: &Attachment, number: u64) -> bool {
        self.directory.find(file.page(number)).is_none()
            && file.is_allocated(number).unwrap_or(false)
    }

    /// Obtains a frame, if that takes neither a write nor a wait.
    pub(super) fn admit_at_once<'a>(
        &'a self,
        file: &Attachment,
        number: u64,
        source: Source,
        mut ring: Option<&mut RingSlots>,
        skipped: &mut SkippedVictims<'a>,
    ) -> Result<Loading<'a>, AdmissionError<'a>> {
        let admission = Admission {
            is_read_ahead: source != Source::Request,
            ..Admission::new(file, number, source)
        };
        loop {
            match self.admit(admission, ring.as_deref_mut()) {
                Err(AdmissionError::DirtyVictim(victim))
                    if !victim.is_ring_slot && !skipped.is_full() =>
                {
                    self.background_writer.note_dirty_victim();
                    skipped.push(victim);
                }
                outcome => return outcome,
            }
        }
    }

    /// Leaves `loads` to the I/O threads, if there are any and if they are worth waking.
    pub(super) fn submit(&self, file: &Attachment, loads: &mut Loads<'_>, caller: Caller) {
        if !self.io_queue.has_threads || loads.is_empty() {
            self.complete_ahead(file, loads);
        } else if caller == Caller::Thread && self.read_if_cached(file, loads) {
            finish_all(loads);
        } else {
            self.queue_loads(file, loads);
        }
    }

    fn read_if_cached(&self, file: &Attachment, loads: &mut Loads<'_>) -> bool {
        let read = |reads: &mut [PageRead<'_>]| file.read_cached(reads).then_some(()).ok_or(());
        loads.len() * self.frames().page_size() <= SMALL_BATCH_BYTES
            && self.read_batch_with(loads, read).is_ok()
    }

    /// Reads `loads`, and returns whether that succeeded. An error is dropped, because a real
    /// request for the page will meet it again.
    pub(super) fn complete_ahead(&self, file: &Attachment, loads: &mut Loads<'_>) -> bool {
        let is_read = self.read_batch(file, loads).is_ok();
        if is_read {
            finish_all(loads)
        } else {
            loads.clear()
        }
        is_read
    }

    pub(super) fn read_batch(&self, file: &Attachment, loads: &mut Loads<'_>) -> Result<()> {
        self.read_batch_with(loads, |reads| file.read(reads))
    }

    #[inline(never)] // Keeps the requests off the stack while the caller writes a victim.
    fn read_batch_with<E>(
        &self,
        loads: &mut Loads<'_>,
        read: impl FnOnce(&mut [PageRead<'_>]) -> Result<(), E>,
    ) -> Result<(), E> {
        if loads.is_empty() {
            return Ok(());
        }
        let mut frames = ArrayVec::<_, READ_BATCH>::new();
        let mut reads = ArrayVec::<_, READ_BATCH>::new();
        for loading in loads {
            frames.push(loading.frame());
            reads.push(PageRead::new(loading.page().number, loading.bytes_mut()));
        }
        read(&mut reads)?;
        for (&in_place, read) in frames.iter().zip(&reads) {
            self.frames().lsns(self.frame_for(read, in_place, &frames)).set_page_lsn(read.lsn);
        }
        Ok(())
    }

    /// Finds which of a batch's `frames` belongs to `read`. The store may have reordered the
    /// requests, changed their numbers or consumed their buffers, so the frame at the same index,
    /// `in_place`, is only the last resort.
    fn frame_for(&self, read: &PageRead<'_>, in_place: FrameId, frames: &[FrameId]) -> FrameId {
        let by_buffer = self.frames().frame_of(read.bytes);
        let mut candidates = std::iter::once(in_place).chain(frames.iter().copied());
        let fits = |&frame: &FrameId| match by_buffer {
            Some(found) => frame == found,
            None => self.frames().header(frame).page().number == read.number,
        };
        candidates.find(fits).unwrap_or(in_place)
    }
}

/// Finishes them from last to first, so that a reader which waits for the first page finds the
/// others ready.
pub(super) fn finish_all(loads: &mut Loads<'_>) {
    loads.drain(..).rev().for_each(|loading| drop(loading.finish()));
}
