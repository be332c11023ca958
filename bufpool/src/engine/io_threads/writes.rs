//! Writing behind a bulk load. The ring buffer itself writes any page that is skipped here.

use arrayvec::ArrayVec;

use super::lanes::Lane;
use crate::attachment::{Attachment, IoUsage};
use crate::engine::{Engine, RingSlots};
use crate::frame::Residency;
use crate::stats::Counter;

/// The most pages in one write behind a bulk load. It is 1 MiB of 4 KiB pages.
const WRITE_BATCH: usize = 256;

const ONE_WRITE: IoUsage = IoUsage { threads: 1, writers: 1, frames: 0 };

/// A batch of pages that a bulk load has finished filling.
pub(super) struct Filled {
    file: u32,
    pages: ArrayVec<Residency, WRITE_BATCH>,
}

impl Engine {
    /// Submits the pages that `ring` has filled, so that their frames are clean when the ring
    /// reuses them.
    pub(crate) fn write_behind(&self, file: &Attachment, ring: &mut RingSlots) {
        if self.io_queue.writes_behind
            && let Some(pages) = ring.take_filled(WRITE_BATCH)
        {
            self.queue_filled(file, pages);
        }
    }

    #[inline(never)] // Keeps the batch off the stack while the caller writes a victim.
    fn queue_filled(&self, file: &Attachment, pages: impl Iterator<Item = Residency>) {
        let lane = self.io_queue.filled.lend(file.id, || !self.has_room_to_write(file));
        if lane.queue.push(Filled { file: file.id, pages: pages.collect() }).is_ok() {
            self.io_queue.arrived.notify_one();
        }
    }

    pub(super) fn has_room_to_write(&self, file: &Attachment) -> bool {
        file.io_share.has_room(ONE_WRITE, self.limit_per_file())
    }

    /// Writes a batch from `lane`. Returns false if the lane has to wait for a writer to finish.
    pub(super) fn serve_filled(&self, lane: &Lane<Filled>) -> bool {
        let queue = &self.io_queue;
        let Some(file) = self.directory.file(lane.owner()) else {
            lane.queue.pop();
            return true;
        };
        let limit = self.limit_per_file();
        // One writer more than a file may have still leaves a thread to read, given the standby.
        let of_all_files = IoUsage { writers: limit.writers + 1, ..limit };
        if !queue.writers.has_room(ONE_WRITE, of_all_files) {
            return false;
        }
        let Some(_permit) = file.io_share.reserve(ONE_WRITE, limit) else { return false };
        // The permit may have turned another thread away, so this one has to look for work again.
        let Some(_writer) = queue.writers.reserve(ONE_WRITE, of_all_files) else { return true };
        let Some(filled) = lane.queue.pop().filter(|filled| filled.file == file.id) else {
            return true;
        };
        self.pass_on_work(&file);
        let current = filled.pages.iter().filter(|&&residency| self.frames().is_current(residency));
        let frames = current.map(|residency| self.frames().at(residency.frame as usize));
        let unused = frames.filter(|frame| frame.is_evictable());
        let mut pages: ArrayVec<_, WRITE_BATCH> =
            unused.map(|frame| (frame.page(), frame.id())).collect();
        self.note_outcome(self.write_pages(&mut pages, Counter::RingWrites));
        true
    }
}
