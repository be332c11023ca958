//! Taking a frame away from users who keep coming back to its page.
//!
//! The pool queues for the frame as a writer would, so that new users wait and the present ones
//! leave. Those may be waiting for the thread that queues, so it does that only in *turns* of
//! limited length (rule 9).

use std::time::{Duration, Instant};

use super::Engine;
use crate::frame::{Claim, Frame, LatchConflict};
use crate::id::PageId;
use crate::sys::sync::MODELLED;

/// Each turn is twice as long as the one before. A model must not depend on the clock.
const FIRST_TURN: Duration = Duration::from_millis(if MODELLED { 3_600_000 } else { 10 });
/// A caller that can fail or go elsewhere stops after this many doublings, at 80 ms, since the
/// page's other users may wait for a whole turn.
const MAX_DOUBLINGS: u32 = 3;

pub(super) fn turn_length(doublings: u32) -> Duration {
    FIRST_TURN * (1 << doublings.min(10))
}

impl Engine {
    /// Claims `page`, even if it is dirty, once it has no guard and no pin. It deducts the time
    /// that it waits for users from their `allowance`. The pool's own I/O is waited for without
    /// limit.
    pub(super) fn claim_when_unused<'a>(
        &self,
        frame: Frame<'a>,
        page: PageId,
        allowance: &mut Duration,
    ) -> Result<Claim<'a>, LatchConflict> {
        let mut outcome = self.claim_to_remove(frame, page);
        for attempt in 0.. {
            match outcome {
                Ok(_) if frame.state().is_poisoned() => return Err(LatchConflict::Poisoned),
                Ok(_) | Err(LatchConflict::WrongPage | LatchConflict::OwnLatch) => break,
                Err(LatchConflict::TimedOut) if allowance.is_zero() => break,
                Err(_) => {}
            }
            let (start, turn) = (Instant::now(), turn_length(MAX_DOUBLINGS.min(attempt)));
            outcome = Claim::seize(frame, page, start + turn.min(*allowance));
            if let Err(LatchConflict::TimedOut | LatchConflict::Queued) = outcome {
                // The pause lets the page's other users through.
                std::thread::sleep((turn / 2).min(allowance.saturating_sub(start.elapsed())));
                *allowance = allowance.saturating_sub(start.elapsed());
                outcome = self.claim_to_remove(frame, page).map_err(|conflict| match conflict {
                    LatchConflict::WrongPage => conflict,
                    _ => LatchConflict::TimedOut,
                });
            }
        }
        outcome
    }

    /// Claims a busy frame and writes its page, for a miss that has lost several frames to faster
    /// threads. It gives up after one turn.
    pub(super) fn claim_for_starved_miss<'a>(
        &'a self,
        frame: Frame<'a>,
        attempt: u32,
        deadline: Option<Instant>,
    ) -> Option<Claim<'a>> {
        let end = Instant::now() + turn_length(MAX_DOUBLINGS.min(attempt));
        let claim = Claim::seize(frame, frame.page(), deadline.map_or(end, |it| it.min(end)));
        let mut claim = claim.ok().filter(|_| !frame.state().is_poisoned())?;
        let written = self.write_claimed(&self.directory.owner(&claim), &mut claim);
        written.map_err(|error| self.note_background_error(error)).ok()?;
        Some(claim)
    }
}
