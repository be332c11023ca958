//! Acquiring a latch, a pin or a claim on a frame, either at once or after waiting.

use std::time::Instant;

use super::Frame;
use super::intent::{Intent, LatchConflict, Turn};
use super::state::State;
use super::wait::has_passed;
use super::waiter::Waiter;
use crate::id::PageId;
use crate::sys::sync::{MODELLED, handshake};
use crate::sys::thread_slot;

/// How often a waiter spins before it sleeps. This takes about a microsecond, and most latches are
/// held for less time than it takes to fall asleep.
const SPINS: u32 = if MODELLED { 0 } else { 40 };

/// Whether and for how long a request waits when it meets a conflict.
#[derive(Clone, Copy, Debug)]
pub(crate) enum WaitMode {
    NoWait,
    /// Waits for the pool's own reads and writes, but not for users' guards and pins.
    ForIo,
    Until(Instant),
    Unlimited,
}

impl WaitMode {
    pub(super) fn deadline(self) -> Option<Instant> {
        match self {
            Self::Until(deadline) => Some(deadline),
            _ => None,
        }
    }

    pub(super) fn waits_for(self, conflict: LatchConflict) -> bool {
        use LatchConflict::{Claimed, Pins, Priority, Readers, WriteInProgress, Writer};
        match self {
            Self::NoWait => false,
            Self::ForIo => matches!(conflict, Claimed | WriteInProgress),
            _ => matches!(conflict, Claimed | WriteInProgress | Writer | Readers | Priority | Pins),
        }
    }
}

impl Frame<'_> {
    /// Grants `intent` if the frame holds `page`, and returns the frame's previous state.
    #[inline(always)]
    pub(super) fn acquire(
        self,
        page: PageId,
        intent: Intent,
        wait_mode: WaitMode,
    ) -> Result<State, LatchConflict> {
        match self.try_acquire(page, intent) {
            Ok(before) => Ok(before),
            Err(_) => {
                self.out_of_line(move |frame| frame.acquire_contended(page, intent, wait_mode))
            }
        }
    }

    #[inline(always)]
    pub(super) fn try_acquire(self, page: PageId, intent: Intent) -> Result<State, LatchConflict> {
        self.try_acquire_in_turn(page, intent, Turn::Later)
    }

    #[inline(always)]
    pub(super) fn try_acquire_in_turn(
        self,
        page: PageId,
        intent: Intent,
        turn: Turn,
    ) -> Result<State, LatchConflict> {
        let seen = self.state();
        if !self.holds(page) {
            return Err(LatchConflict::WrongPage);
        }
        // Checking first keeps other threads from seeing a latch that would be released again at
        // once.
        if intent.excludes_readers() && self.has_slot_readers(seen) {
            return Err(LatchConflict::Readers);
        }
        let (before, _) = self.state.try_update(
            seen,
            #[inline(always)]
            move |state| state.grant(intent, turn),
        )?;
        if intent.excludes_readers()
            && before.is_biased()
            && !self.out_of_line(move |frame| frame.end_bias(before))
        {
            self.out_of_line(move |frame| frame.undo(intent, before));
            return Err(LatchConflict::Readers);
        }
        // Since the tag was read, the frame may have been given to another page and have returned
        // to the same state. Now that it is held, the tag is stable, so check it again (rule 1).
        if !self.holds(page) {
            self.out_of_line(move |frame| frame.undo(intent, before));
            return Err(LatchConflict::WrongPage);
        }
        Ok(before)
    }

    /// The writer's side of the handshake with slot readers. The exclusive latch is already set, so
    /// a reader whose slot is not found here will see the latch (rule 2).
    fn end_bias(self, before: State) -> bool {
        handshake();
        let alone = thread_slot::count_readers(self.key()) == 0;
        // A slot reader that has left since the grant may have pinned the page before it left.
        alone && self.state.update(State::without_slot_readers).pins() <= before.pins()
    }

    fn undo(self, intent: Intent, before: State) {
        self.release(|state| match intent {
            Intent::Read(_) => state.minus_reader(),
            Intent::Pin(_) => state.minus_pin(),
            Intent::Flush => state.flush_ended(before.is_dirty()),
            _ => state.without_exclusive(),
        });
    }

    fn acquire_contended(
        self,
        page: PageId,
        intent: Intent,
        wait_mode: WaitMode,
    ) -> Result<State, LatchConflict> {
        let mut waiter = Waiter::new(self, page, intent, wait_mode);
        let (mut spins, mut turn) = (0, Turn::Later);
        let conflict = loop {
            let conflict = match self.try_acquire_in_turn(page, intent, turn) {
                Ok(before) => {
                    waiter.leave(true);
                    return Ok(before);
                }
                Err(conflict) => conflict,
            };
            // The writer is certain to be waiting for this thread, so deferring would gain nothing.
            if conflict == LatchConflict::Priority
                && intent.is_read()
                && self.is_held_by_this_thread()
            {
                turn = Turn::Next;
                continue;
            }
            if !wait_mode.waits_for(conflict) {
                break conflict;
            }
            let is_latch = matches!(
                conflict,
                LatchConflict::Writer | LatchConflict::Readers | LatchConflict::Priority
            );
            if is_latch && spins < SPINS {
                spins += 1;
                std::hint::spin_loop();
                continue;
            }
            if self.waits_for_itself(intent) {
                break LatchConflict::OwnLatch;
            }
            if has_passed(wait_mode.deadline()) {
                break LatchConflict::TimedOut;
            }
            turn = waiter.sleep();
        };
        waiter.leave(false);
        Err(conflict)
    }

    fn waits_for_itself(self, intent: Intent) -> bool {
        match intent {
            Intent::Write { .. } | Intent::Seize => self.is_held_by_this_thread(),
            Intent::Read(_) | Intent::Flush => self.is_written_by_this_thread(),
            _ => false,
        }
    }
}
