//! The set of frames that a checkpoint has to inspect.

use std::io;
use std::ops::Range;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::id::FrameId;
use crate::sys::memory::Zeroed;
use crate::sys::sync::AtomicU64;

/// A bitmap of the frames that are dirty, being written or latched for writing. It may also include
/// frames that are clean again.
///
/// A bit is set under the frame's exclusive latch and cleared only while writers are kept out, so
/// the two never race.
pub(crate) struct DirtySet {
    words: Zeroed<AtomicU64>,
    len: crossbeam_utils::CachePadded<AtomicUsize>,
}

impl DirtySet {
    pub(super) fn new(frames: usize) -> io::Result<Self> {
        Ok(Self { words: Zeroed::new(frames.div_ceil(64))?, len: Default::default() })
    }

    pub(crate) fn len(&self) -> usize {
        self.len.load(Relaxed)
    }

    #[inline]
    pub(crate) fn contains(&self, frame: FrameId) -> bool {
        self.words[frame / 64].load(Acquire) >> (frame % 64) & 1 == 1
    }

    #[inline]
    pub(super) fn insert(&self, frame: FrameId) {
        if !self.contains(frame) {
            self.words[frame / 64].fetch_or(1 << (frame % 64), Relaxed);
            self.len.fetch_add(1, Relaxed);
        }
    }

    pub(super) fn remove(&self, frame: FrameId) {
        if self.contains(frame) {
            // Whoever sees the bit gone must also see the write that cleaned the page.
            self.words[frame / 64].fetch_and(!(1 << (frame % 64)), Release);
            self.len.fetch_sub(1, Relaxed);
        }
    }

    /// The members among `frames`.
    pub(crate) fn among(&self, frames: Range<FrameId>) -> impl Iterator<Item = FrameId> {
        let words = frames.start / 64..frames.end.div_ceil(64);
        let members = words.clone().zip(&self.words[words]).flat_map(|(index, word)| {
            let nonzero = |bits: u64| (bits != 0).then_some(bits);
            std::iter::successors(nonzero(word.load(Acquire)), move |bits| {
                nonzero(bits & (bits - 1))
            })
            .map(move |bits| index * 64 + bits.trailing_zeros() as usize)
        });
        members.filter(move |frame| frames.contains(frame))
    }
}
