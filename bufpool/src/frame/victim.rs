//! The reservation of a dirty victim while a miss writes it.

use super::Frame;
use super::state::State;

/// Makes other misses skip a victim while it is being written back. Its page can still be pinned,
/// changed or removed.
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
