//! Taking a frame away from users who keep coming back to its page.

use std::time::{Duration, Instant};

use super::Engine;
use crate::frame::{Access, Claim, Exclusive, Frame, LatchConflict, WaitMode, WriteConditions};
use crate::id::PageId;

/// New readers of the page wait behind the pool for at most this long at first, and then for twice
/// as long each time.
const FIRST_TURN: Duration = Duration::from_millis(10);
/// The time in which they can pass between two turns.
const PAUSE: Duration = Duration::from_millis(1);

const UNUSED: WriteConditions = WriteConditions { max_pins: 0, ..WriteConditions::PLAIN };

/// When a wait that may last for `attempt` doublings of the first turn ends.
pub(super) fn end_of_turn(attempt: u32, deadline: Option<Instant>) -> Instant {
    let end = Instant::now() + FIRST_TURN * (1 << attempt.min(10));
    deadline.map_or(end, |deadline| deadline.min(end))
}

impl Engine {
    /// Claims `page`, even if it is dirty, once it has no guard and no pin. A guard that is held
    /// for long delays the page's other readers, but does not stop them.
    pub(super) fn claim_when_unused<'a>(
        &self,
        frame: Frame<'a>,
        page: PageId,
        deadline: Option<Instant>,
    ) -> Result<Claim<'a>, LatchConflict> {
        let mut attempt = 0;
        loop {
            let end = end_of_turn(attempt, deadline);
            match self.claim_within(frame, page, UNUSED, end) {
                Err(LatchConflict::TimedOut) if Some(end) != deadline => std::thread::sleep(PAUSE),
                Err(LatchConflict::Queued) => {}
                outcome => return outcome,
            }
            attempt += 1;
        }
    }

    /// Evicts the page in `frame` for a miss that has lost several frames to faster threads, and
    /// returns the claim, so that this frame can't be lost too. It gives up after one turn, since
    /// the page's users may be waiting for a guard of the miss's thread (rule 9).
    pub(super) fn claim_for_starved_miss<'a>(
        &'a self,
        frame: Frame<'a>,
        attempt: u32,
        deadline: Option<Instant>,
    ) -> Option<Claim<'a>> {
        let mut claim =
            self.claim_within(frame, frame.page(), UNUSED, end_of_turn(attempt, deadline)).ok()?;
        let written = self.write_claimed(&self.directory.owner(&claim), &mut claim);
        written.map_err(|error| self.note_background_error(error)).ok()?;
        Some(claim)
    }

    /// Waits as a writer does, so that new readers queue up and the present ones leave.
    pub(super) fn claim_within<'a>(
        &self,
        frame: Frame<'a>,
        page: PageId,
        conditions: WriteConditions,
        deadline: Instant,
    ) -> Result<Claim<'a>, LatchConflict> {
        let claim = self.claim_to_remove(frame, page).or_else(|_| {
            let wait_mode = WaitMode::Until(deadline);
            let (latch, _) =
                Exclusive::acquire(frame, page, Access::Silent, conditions, wait_mode)?;
            latch.into_claim().map_err(|_| LatchConflict::TimedOut)
        })?;
        let is_refused = frame.state().is_poisoned() && !conditions.accepts_poison;
        if is_refused { Err(LatchConflict::Poisoned) } else { Ok(claim) }
    }
}
