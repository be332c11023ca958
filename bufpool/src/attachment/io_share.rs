//! How much of the pool's I/O threads one file is using.

use crate::sys::seq_cst::SeqCstU64;
use crate::sys::sync::handshake;

/// An amount of background I/O: what is in progress, what one batch adds, or a limit.
#[derive(Clone, Copy)]
pub(crate) struct IoUsage {
    pub(crate) threads: u16,
    /// Those of the threads that write.
    pub(crate) writers: u16,
    /// The frames that are being read into, which nobody can take back.
    pub(crate) frames: u32,
}

impl IoUsage {
    fn pack(self) -> u64 {
        u64::from(self.threads) << 48 | u64::from(self.writers) << 32 | u64::from(self.frames)
    }

    fn unpack(word: u64) -> Self {
        Self { threads: (word >> 48) as u16, writers: (word >> 32) as u16, frames: word as u32 }
    }

    fn is_within(self, limit: Self) -> bool {
        self.threads <= limit.threads
            && self.writers <= limit.writers
            && self.frames <= limit.frames
    }
}

/// The [`IoUsage`] of the batches in progress.
#[derive(Default)]
pub(crate) struct IoShare(SeqCstU64);

impl IoShare {
    pub(crate) fn has_room(&self, batch: IoUsage, limit: IoUsage) -> bool {
        handshake();
        IoUsage::unpack(self.0.load() + batch.pack()).is_within(limit)
    }

    /// Adds `batch`, unless that would exceed `limit`.
    pub(crate) fn reserve(&self, batch: IoUsage, limit: IoUsage) -> Option<IoPermit<'_>> {
        let mut seen = self.0.load();
        while IoUsage::unpack(seen + batch.pack()).is_within(limit) {
            match self.0.compare_exchange_weak(seen, seen + batch.pack()) {
                Ok(_) => return Some(IoPermit { share: self, batch }),
                Err(actual) => seen = actual,
            }
        }
        None
    }
}

/// One batch's part of an [`IoShare`]. Whoever shrinks or drops it must look for work afterwards,
/// because nobody is woken for a file that has no room.
pub(crate) struct IoPermit<'a> {
    share: &'a IoShare,
    batch: IoUsage,
}

impl IoPermit<'_> {
    /// Gives back the frames that the batch turned out not to need.
    pub(crate) fn shrink_to(&mut self, frames: usize) {
        let unused = self.batch.frames.saturating_sub(frames as u32);
        self.batch.frames -= unused;
        self.share.0.fetch_sub(unused.into());
    }
}

impl Drop for IoPermit<'_> {
    fn drop(&mut self) {
        self.share.0.fetch_sub(self.batch.pack());
    }
}
