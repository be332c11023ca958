//! Reservations, which make misses choose another victim. They are hints: a reserved page can still
//! be pinned, changed or removed, and it does no harm to end a reservation twice.

use super::state::State;
use super::{Frame, FrameArray, Residency};

/// Makes other misses skip a victim while it is being written back.
pub(crate) struct VictimReservation<'a> {
    frame: Frame<'a>,
}

impl<'a> VictimReservation<'a> {
    pub(crate) fn new(frame: Frame<'a>) -> Self {
        frame.state.update(State::reserved);
        Self { frame }
    }
}

impl Drop for VictimReservation<'_> {
    fn drop(&mut self) {
        self.frame.release(State::unreserved);
    }
}

impl FrameArray {
    /// Whether the page that was [read for a task](super::Claim::into_reserved) is still reserved.
    pub(crate) fn is_reserved(&self, page: Residency) -> bool {
        self.is_current(page) && self.header(page.frame as usize).state().is_reserved()
    }

    pub(crate) fn end_reservation(&self, page: Residency) {
        if self.is_reserved(page) {
            self.at(page.frame as usize).release(State::unreserved);
        }
    }
}
