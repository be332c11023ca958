//! A victim that has to be written back before its frame can be reused.

use std::sync::Arc;

use crate::attachment::Attachment;
use crate::frame::{FrameArray, Residency, VictimReservation};
use crate::id::PageId;

pub(crate) struct DirtyVictim<'a> {
    pub(crate) residency: Residency,
    pub(crate) page: PageId,
    pub(crate) owner: Arc<Attachment>,
    pub(crate) is_ring_slot: bool,
    pub(super) reservation: VictimReservation<'a>,
}

impl DirtyVictim<'_> {
    /// Keeps the reservation, and lists the victim among its owner's `queued_victims`.
    pub(crate) fn detach(self) -> DetachedVictim {
        let Self { residency, page, owner, reservation, .. } = self;
        std::mem::forget(reservation);
        owner.queued_victims.lock().insert((page.number, residency.frame as usize));
        DetachedVictim { residency, page, owner }
    }
}

/// A victim on its way to another thread. It stays reserved until it is attached again.
pub(crate) struct DetachedVictim {
    residency: Residency,
    page: PageId,
    owner: Arc<Attachment>,
}

impl DetachedVictim {
    /// Returns `None` if the page has been removed meanwhile.
    pub(crate) fn attach(self, frames: &FrameArray) -> Option<DirtyVictim<'_>> {
        let Self { residency, page, owner } = self;
        let frame = frames.at(residency.frame as usize);
        owner.queued_victims.lock().remove(&(page.number, frame.id()));
        frames.is_current(residency).then(|| {
            let reservation = VictimReservation::new(frame);
            DirtyVictim { residency, page, owner, is_ring_slot: false, reservation }
        })
    }
}
