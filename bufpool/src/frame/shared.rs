//! The shared latch.

#![allow(unsafe_code)]

use std::marker::PhantomData;
use std::mem::ManuallyDrop;

use super::held::{self, HeldEntry, ThreadBound};
use super::intent::{Intent, LatchConflict, Turn};
use super::state::State;
use super::{Access, Exclusive, Frame, FrameArray, WaitMode};
use crate::id::PageId;
use crate::sys::sync::handshake;
use crate::sys::thread_slot::{self, ReaderSlot, ThreadSlot};

/// A user's shared latch.
pub(crate) struct Shared<'a> {
    frame: Frame<'a>,
    /// The reader slot that announces this reader, or `None` if the frame's state word counts it.
    slot: Option<ReaderSlot>,
    /// Where a reader without a slot is recorded among its thread's latches.
    entry: HeldEntry,
    thread: ThreadBound,
}

impl<'a> Shared<'a> {
    /// The caller has counted this reader in the frame's state.
    #[inline(always)]
    pub(super) fn counted(frame: Frame<'a>) -> Self {
        Self { frame, slot: None, entry: held::record(frame.key()), thread: PhantomData }
    }

    /// Latches a frequently read frame through a reader slot, without writing to any shared cache
    /// line. A caller that will detach the latch says so, which saves a second store.
    #[inline(always)]
    pub(crate) fn try_via_slot(
        frame: Frame<'a>,
        page: PageId,
        thread_slot: ThreadSlot,
        will_detach: bool,
    ) -> Option<Self> {
        if !frame.state().admits_slot_readers() {
            return None;
        }
        let mark = if will_detach { thread_slot::DETACHED } else { 0 };
        let slot = thread_slot.publish(frame.key() | mark)?;
        // The reader's side of the handshake: if the check below misses a writer, that writer will
        // see the slot.
        handshake();
        if frame.state().admits_slot_readers() && frame.holds(page) {
            return Some(Self {
                frame,
                slot: Some(slot),
                entry: HeldEntry::default(),
                thread: PhantomData,
            });
        }
        frame.out_of_line(move |frame| frame.end_read(Some(slot), None));
        None
    }

    /// Tries once to latch the page for a [repeated](Access::Repeated) read, counted in the state
    /// word.
    #[inline(always)]
    pub(crate) fn try_counted(frame: Frame<'a>, page: PageId) -> Option<Self> {
        frame.try_acquire(page, Intent::Read(Access::Repeated)).ok()?;
        Some(Self::counted(frame))
    }

    /// Latches the page for a caller that will not wait. If it may hold a guard, it must get past a
    /// waiting writer, because it may retry while the writer waits for that guard (rule 9).
    #[inline]
    pub(crate) fn try_overtaking(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
    ) -> Result<(Self, State), LatchConflict> {
        let intent = Intent::Read(access);
        let before = match frame.try_acquire(page, intent) {
            Err(LatchConflict::Priority) if frame.out_of_line(Frame::may_overtake) => {
                frame.out_of_line(move |frame| frame.try_acquire_in_turn(page, intent, Turn::Next))
            }
            outcome => outcome,
        }?;
        Ok((Self::counted(frame), before))
    }

    /// Takes the shared latch, waiting as `wait_mode` allows. Also returns the frame's previous
    /// state.
    #[inline(always)]
    pub(crate) fn acquire(
        frame: Frame<'a>,
        page: PageId,
        access: Access,
        wait_mode: WaitMode,
    ) -> Result<(Self, State), LatchConflict> {
        let before = frame.acquire(page, Intent::Read(access), wait_mode)?;
        Ok((Self::counted(frame), before))
    }

    #[inline(always)]
    pub(crate) fn frame(&self) -> Frame<'a> {
        self.frame
    }

    #[inline(always)]
    pub(crate) fn bytes(&self) -> &[u8] {
        // SAFETY: the shared latch keeps out writers and claims for as long as `self` lives
        // (rule 2).
        unsafe { self.frame.array.pages.page(self.frame.id) }
    }

    #[inline(always)]
    pub(crate) fn detach(self) -> DetachedShared {
        let Self { frame, slot, entry, .. } = *ManuallyDrop::new(self);
        frame.array.note_detached_latch();
        match slot {
            Some(slot) => slot.detach(frame.key()),
            None => held::remove(entry),
        }
        DetachedShared { key: frame.key(), slot }
    }

    /// Becomes the exclusive latch if this is the only reader, with no writer in between.
    pub(crate) fn try_upgrade(self) -> Result<Exclusive<'a>, Self> {
        let Self { frame, slot, entry, .. } = self;
        let (counted, published) = (u32::from(slot.is_none()), usize::from(slot.is_some()));
        let upgrade = frame.state.try_update(frame.state(), |state| state.upgraded(counted));
        let Ok((before, _)) = upgrade else { return Err(self) };
        handshake();
        if before.is_biased() && thread_slot::count_readers(frame.key()) != published {
            frame.release(|state| state.without_exclusive().plus_readers(counted));
            return Err(self);
        }
        frame.state.update(State::without_slot_readers);
        std::mem::forget(self);
        match slot {
            Some(slot) => slot.clear(),
            None => held::remove(entry),
        }
        Ok(Exclusive::new(frame))
    }
}

impl Drop for Shared<'_> {
    #[inline(always)]
    fn drop(&mut self) {
        self.frame.end_read(self.slot, Some(self.entry));
    }
}

/// A [detached](super#detached-tokens) shared latch. Any thread may clear its reader slot.
pub(crate) struct DetachedShared {
    key: u64,
    slot: Option<ReaderSlot>,
}

impl DetachedShared {
    #[inline(always)]
    pub(crate) fn release(self, frames: &FrameArray) {
        self.frame(frames).end_read(self.slot, None);
    }

    pub(crate) fn attach(self, frames: &FrameArray) -> Shared<'_> {
        let frame = self.frame(frames);
        match self.slot {
            None => Shared::counted(frame),
            slot => Shared { frame, slot, entry: HeldEntry::default(), thread: PhantomData },
        }
    }

    #[inline(always)]
    pub(crate) fn frame<'a>(&self, frames: &'a FrameArray) -> Frame<'a> {
        frames.by_key(self.key)
    }

    #[inline(always)]
    pub(crate) fn bytes<'a>(&'a self, frames: &'a FrameArray) -> &'a [u8] {
        // SAFETY: only the latched frame has this key. The shared latch keeps out writers and
        // claims for as long as `self` lives (rule 2).
        unsafe { frames.pages.page(self.frame(frames).id) }
    }
}

impl Frame<'_> {
    #[inline(always)]
    fn end_read(self, slot: Option<ReaderSlot>, entry: Option<HeldEntry>) {
        let state = match slot {
            Some(slot) => {
                slot.clear();
                handshake();
                self.state()
            }
            None => {
                entry.into_iter().for_each(held::remove);
                self.state.release_reader()
            }
        };
        // Only the last reader to leave can unblock a waiter.
        if self.is_awaited(state) && state.readers() == 0 {
            self.out_of_line(move |frame| frame.wake(state));
        }
    }
}
