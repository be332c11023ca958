//! A miss's hold on its frame, from the admission of the page until the end of its read.

use std::mem::ManuallyDrop;

use super::Directory;
use crate::frame::{Claim, DetachedClaim, Residency};
use crate::id::{FrameId, PageId};

/// A page that is in the page table but has not been read yet. If the load fails in any way,
/// dropping this frees the frame and wakes the waiting threads, one of which tries again.
pub(crate) struct Loading<'a> {
    directory: &'a Directory,
    claim: Option<Claim<'a>>,
    /// Whether a page was evicted to make way for this one.
    pub(crate) has_evicted: bool,
}

impl Directory {
    /// Takes over a load that was [queued](Loading::enqueue), unless another thread has done so.
    pub(crate) fn dequeue(&self, frame: FrameId) -> Option<Loading<'_>> {
        Some(Loading::new(self, Claim::dequeue(self.frames.at(frame)).ok()?, false))
    }

    /// Continues a load whose claim was detached, so that it could leave its thread.
    pub(crate) fn resume(&self, claim: DetachedClaim) -> Loading<'_> {
        Loading::new(self, claim.attach(&self.frames), false)
    }

    /// Frees `frame` if its load is still queued, and returns whether it was.
    pub(crate) fn cancel_load(&self, frame: FrameId) -> bool {
        self.dequeue(frame).is_some()
    }
}

impl<'a> Loading<'a> {
    #[inline]
    pub(super) fn new(directory: &'a Directory, claim: Claim<'a>, has_evicted: bool) -> Self {
        Self { directory, claim: Some(claim), has_evicted }
    }

    #[inline]
    pub(crate) fn frame(&self) -> FrameId {
        self.claim.as_ref().expect("the claim stays to the end").frame().id()
    }

    #[inline]
    pub(crate) fn page(&self) -> PageId {
        self.directory.frames.header(self.frame()).page()
    }

    #[inline]
    pub(crate) fn bytes_mut(&mut self) -> &mut [u8] {
        self.claim.as_mut().expect("the claim stays to the end").bytes_mut()
    }

    #[inline]
    pub(crate) fn finish(self) -> Claim<'a> {
        ManuallyDrop::new(self).claim.take().expect("the claim stays to the end")
    }

    /// Leaves the load to another thread.
    pub(crate) fn enqueue(self) -> Residency {
        self.finish().enqueue()
    }
}

impl Drop for Loading<'_> {
    fn drop(&mut self) {
        if let Some(claim) = self.claim.take() {
            self.directory.invalidate([claim]);
        }
    }
}
