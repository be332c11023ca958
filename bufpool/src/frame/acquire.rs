//! Getting what is wanted of a frame: at once, or by waiting for it.

use std::time::Instant;

use super::sleep::has_passed;
use super::state::{Obstacle, State, Want};
use super::{Frame, thread_holds_latch};
use crate::id::PageId;
use crate::sys::lane;
use crate::sys::sync::{MODELLED, handshake};

/// Most latches are held for less time than it takes to fall asleep: this is about a microsecond.
const SPINS: u32 = if MODELLED { 0 } else { 40 };

/// How long a request waits for others.
#[derive(Clone, Copy, Debug)]
pub(crate) enum Patience {
    None,
    /// For the pool's own reads and writes, but not for users.
    ForIo,
    Until(Instant),
    Unlimited,
}

impl Patience {
    pub(super) fn deadline(self) -> Option<Instant> {
        match self {
            Self::Until(deadline) => Some(deadline),
            _ => None,
        }
    }

    pub(super) fn waits_for(self, obstacle: Obstacle) -> bool {
        use Obstacle::{Claimed, Pins, Readers, Turn, Writer, Writing};
        match self {
            Self::None => false,
            Self::ForIo => matches!(obstacle, Claimed | Writing),
            _ => matches!(obstacle, Claimed | Writing | Writer | Readers | Turn | Pins),
        }
    }
}

impl Frame<'_> {
    /// Gets `want` if the frame holds `page`, and returns the state before.
    #[inline(always)]
    pub(super) fn acquire(
        self,
        page: PageId,
        want: Want,
        patience: Patience,
    ) -> Result<State, Obstacle> {
        match self.try_acquire(page, want) {
            Ok(before) => Ok(before),
            Err(_) => self.rarely(move |frame| frame.acquire_contended(page, want, patience)),
        }
    }

    #[inline(always)]
    pub(super) fn try_acquire(self, page: PageId, want: Want) -> Result<State, Obstacle> {
        let seen = self.state();
        if !self.holds(page) {
            return Err(Obstacle::Gone);
        }
        // Looking first spares those who wait the sight of a latch that is taken and given back.
        if want.excludes_readers() && self.has_slot_readers(seen) {
            return Err(Obstacle::Readers);
        }
        let (before, _) = self.state.try_update(
            seen,
            #[inline(always)]
            move |state| state.grant(want),
        )?;
        if want.excludes_readers()
            && before.is_biased()
            && !self.rarely(move |frame| frame.end_bias(before))
        {
            self.rarely(move |frame| frame.undo(want, before));
            return Err(Obstacle::Readers);
        }
        // The frame may have changed hands since its tag was read, and come back to the same state.
        // Now it can't (rule 1).
        if !self.holds(page) {
            self.rarely(move |frame| frame.undo(want, before));
            return Err(Obstacle::Gone);
        }
        Ok(before)
    }

    /// The exclusive side of the handshake with slot readers: the latch is set, so a reader that
    /// this does not find will find the latch (rule 2).
    fn end_bias(self, before: State) -> bool {
        handshake();
        let alone = lane::publishers(self.key()) == 0;
        // A reader that has left since the grant may have pinned the page as it went.
        alone && self.state.update(State::without_slot_readers).pins() <= before.pins()
    }

    fn undo(self, want: Want, before: State) {
        self.release(|state| match want {
            Want::Read { .. } => state.minus_reader(),
            Want::Pin(_) => state.minus_pin(),
            Want::Flush => state.flush_ended(before.is_dirty()),
            _ => state.backed_out(),
        });
    }

    fn acquire_contended(
        self,
        page: PageId,
        mut want: Want,
        patience: Patience,
    ) -> Result<State, Obstacle> {
        let (mut spins, mut has_slept, mut has_turn) = (0, false, false);
        let obstacle = loop {
            let obstacle = match self.try_acquire(page, want) {
                Ok(before) => return Ok(before),
                Err(obstacle) => obstacle,
            };
            if let (Obstacle::Turn, Want::Read { overtaking, .. }) = (obstacle, &mut want)
                && thread_holds_latch()
            {
                *overtaking = true;
                continue;
            }
            if !patience.waits_for(obstacle) {
                break obstacle;
            }
            let is_latch =
                matches!(obstacle, Obstacle::Writer | Obstacle::Readers | Obstacle::Turn);
            if is_latch && spins < SPINS {
                spins += 1;
                std::hint::spin_loop();
                continue;
            }
            if self.waits_for_itself(want) {
                break Obstacle::OwnLatch;
            }
            if has_passed(patience.deadline()) {
                break Obstacle::TimedOut;
            }
            has_turn = self.sleep(page, want, has_slept, has_turn, patience);
            has_slept = true;
        };
        if has_turn {
            self.withdraw();
        }
        Err(obstacle)
    }

    fn waits_for_itself(self, want: Want) -> bool {
        match want {
            Want::Write { .. } => self.is_held_by_this_thread(),
            Want::Read { .. } | Want::Flush => self.is_written_by_this_thread(),
            _ => false,
        }
    }
}
