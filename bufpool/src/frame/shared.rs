//! The shared latch.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::held::{self, Note, ThreadBound};
use super::state::{Obstacle, State, Want};
use super::{Access, Exclusive, FrameArray, Patience};
use crate::lane::{self, Lane, Slot};
use crate::policy::{FrameId, PageId};
use crate::sync::handshake;

/// A user's shared latch.
pub(crate) struct Shared<'a> {
    array: &'a FrameArray,
    frame: u32,
    proof: Proof,
    thread: ThreadBound,
}

/// How writers know of a reader.
#[derive(Clone, Copy)]
enum Proof {
    Published(Slot),
    Counted(Note),
}

impl<'a> Shared<'a> {
    #[inline]
    fn new(array: &'a FrameArray, frame: FrameId, proof: Proof) -> Self {
        Self { array, frame: frame as u32, proof, thread: PhantomData }
    }

    #[inline]
    /// The caller has counted this reader in the frame's state.
    pub(super) fn counted(array: &'a FrameArray, frame: FrameId) -> Self {
        Self::new(array, frame, Proof::Counted(held::note(array.key(frame))))
    }

    /// Latches a read-hot frame without writing to any shared cache line.
    #[inline(always)]
    pub(crate) fn publish(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
        lane: Lane,
    ) -> Option<Self> {
        let header = array.header(frame);
        if !header.state().admits_slot_readers() {
            return None;
        }
        let latch = Self::new(array, frame, Proof::Published(lane.publish(array.key(frame))?));
        // The reader's side of the handshake: a writer that this does not see will see the slot.
        handshake();
        (header.state().admits_slot_readers() && header.holds(page)).then_some(latch)
    }

    /// Also returns the state before.
    #[inline(always)]
    pub(crate) fn acquire(
        array: &'a FrameArray,
        frame: FrameId,
        page: PageId,
        access: Access,
        patience: Patience,
    ) -> Result<(Self, State), Obstacle> {
        let before =
            array.acquire(frame, page, Want::Read { access, overtaking: false }, patience)?;
        Ok((Self::counted(array, frame), before))
    }

    #[inline]
    pub(crate) fn frame(&self) -> FrameId {
        self.frame as usize
    }

    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the shared latch keeps out writers and claims for as long as `self` lives (rule 2).
        unsafe { self.array.pages.page(self.frame()) }
    }

    /// Becomes the exclusive latch if this is the only reader, with no writer in between.
    pub(crate) fn try_upgrade(self) -> Result<Exclusive<'a>, Self> {
        let (array, frame) = (self.array, self.frame());
        let word = &array.header(frame).state;
        let (counted, published) = match self.proof {
            Proof::Counted(_) => (1, 0),
            Proof::Published(_) => (0, 1),
        };
        let Ok((before, _)) = word.try_update(word.load(), |state| state.upgraded(counted)) else {
            return Err(self);
        };
        handshake();
        if before.is_biased() && lane::publishers(array.key(frame)) != published {
            array.release(frame, |state| state.backed_out().plus_readers(counted));
            return Err(self);
        }
        word.update(State::without_slot_readers);
        match ManuallyDrop::new(self).proof {
            Proof::Counted(note) => held::erase(note),
            Proof::Published(slot) => slot.clear(),
        }
        Ok(Exclusive::new(array, frame))
    }
}

impl Drop for Shared<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        let word = &self.array.header(self.frame()).state;
        let state = match self.proof {
            Proof::Published(slot) => {
                slot.clear();
                handshake();
                word.load()
            }
            Proof::Counted(note) => {
                held::erase(note);
                word.release_reader()
            }
        };
        // Nobody waits for any reader but the last.
        if state.readers() == 0 {
            self.array.announce(self.frame(), state);
        }
    }
}
