//! Keeps the spare frames available for reads (rule 13).
//!
//! A miss takes a spare frame only when another file's unwritable pages fill the pool. The page
//! that it loads may turn out to be unwritable too, so while writes fail, only half of the spare
//! frames may be dirty.

use arrayvec::ArrayVec;

use super::Engine;
use crate::Result;
use crate::frame::{Frame, MAX_SPARE_FRAMES};
use crate::stats::Counter;

impl Engine {
    /// Whether the holder of `frame` may change its page without writing other pages first.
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

    /// Makes sure that the holder of `frame` may change its page, by writing the other spare
    /// frames' pages if need be.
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
