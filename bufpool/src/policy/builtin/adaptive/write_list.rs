//! The victims that were dirty when their turn came, and wait for the pool's background writer.
//!
//! A victim is often a page that was loaded and changed a moment ago, so the writer can't be told
//! of it in time. It waits here instead, and a miss meanwhile takes a victim that is clean.

use crate::policy::parts::List;
use crate::policy::replacer::{FrameId, Frames};

/// One miss inspects at most this many pages for one that was written out of turn.
const MAX_PROBES: usize = 64;

pub(super) struct WriteList {
    /// The oldest is at the back, and the writer starts there.
    pub(super) frames: List,
    /// The tick at which each frame joined the list.
    joined: Vec<u32>,
    /// Where the search for pages that were written out of turn continues.
    cursor: FrameId,
}

impl WriteList {
    pub(super) fn new(frames: usize) -> Self {
        Self { frames: List::new(frames), joined: vec![0; frames], cursor: 0 }
    }

    pub(super) fn push(&mut self, frame: FrameId, now: u32) {
        self.frames.push_front(frame);
        self.joined[frame] = now;
    }

    /// Whether the oldest page has waited for `ticks`. A page waits that long even if it is written
    /// sooner, so that there are clean pages in reserve for a run of dirty victims.
    pub(super) fn is_oldest_due(&self, now: u32, ticks: usize) -> bool {
        self.frames.back().is_some_and(|it| now.wrapping_sub(self.joined[it]) as usize >= ticks)
    }

    pub(super) fn oldest_if_written(&self, frames: Frames<'_>) -> Option<FrameId> {
        self.frames.back().filter(|&frame| !frames.is_dirty(frame))
    }

    /// Finds a page that has been written before older ones, such as those of a slower file.
    pub(super) fn search_written(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        for _ in 0..self.frames.len().min(MAX_PROBES) {
            let frame =
                Some(self.cursor).filter(|&it| self.frames.contains(it)).or(self.frames.back())?;
            self.cursor = self.frames.prev(frame).or(self.frames.back())?;
            if !frames.is_dirty(frame) {
                return Some(frame);
            }
        }
        None
    }
}
