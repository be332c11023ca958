//! Keeping the spare frames fit for reads (rule 13).
//!
//! A miss takes one only when another file's unwritable pages fill the pool. The page that it loads
//! may turn out unwritable too, so while writes fail, only half of the spare frames may be changed.

use arrayvec::ArrayVec;

use super::Engine;
use crate::Result;
use crate::frame::{Frame, MAX_SPARE_FRAMES};
use crate::stats::Counter;

impl Engine {
    /// Whether the holder of `frame` may change its page, with nothing written first.
    #[inline(always)]
    pub(crate) fn is_modifiable(&self, frame: Frame<'_>) -> bool {
        !frame.is_spare() || self.is_spare_modifiable(frame.id())
    }

    #[cold]
    fn is_spare_modifiable(&self, own: usize) -> bool {
        let frames = self.frames();
        let others = frames.spares().filter(|&id| id != own).map(|id| frames.header(id).state());
        let changed = others.filter(|state| state.is_unwritten() || state.has_writer()).count();
        changed < frames.spares().len() / 2 || frames.header(own).state().is_unwritten()
    }

    /// Lets the holder of `frame` change its page, if need be by writing those in other spare frames.
    #[inline(always)]
    pub(crate) fn ensure_modifiable(&self, frame: Frame<'_>) -> Result<()> {
        if self.is_modifiable(frame) { Ok(()) } else { self.clean_spares(frame) }
    }

    #[cold]
    #[inline(never)]
    fn clean_spares(&self, own: Frame<'_>) -> Result<()> {
        let spares = self.frames().spares().map(|id| self.frames().at(id));
        let dirty = spares.filter(|frame| frame.state().is_dirty());
        let mut pages: ArrayVec<_, MAX_SPARE_FRAMES> =
            dirty.map(|it| (it.page(), it.id())).collect();
        match self.write_pages(&mut pages, Counter::EvictionWrites) {
            Err(error) if !self.is_modifiable(own) => Err(error),
            written => {
                self.note_outcome(written);
                Ok(())
            }
        }
    }
}
