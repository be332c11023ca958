//! Automatic read-ahead, with the same steps in the same order as in a pool.

use std::ops::Range;

use super::{Outcome, Result, Simulator};
use crate::policy::read_ahead::{Demand, StreamDetector};
use crate::policy::replacer::{FrameId, PageId, Source};

/// A file for which read-ahead is on.
pub(super) struct ReadAheadFile {
    detector: StreamDetector,
    page_count: u64,
}

impl Simulator {
    /// Turns on [automatic read-ahead](crate::FileOptions::read_ahead) for `file`. Pages from
    /// `page_count` on are never read ahead. A pool agrees with the simulator if it has no I/O
    /// threads.
    ///
    /// ```
    /// use bufpool::policy::{PageId, Policy, Simulator};
    ///
    /// let mut simulator = Simulator::new(&Policy::lru(), 1024)?;
    /// simulator.enable_read_ahead(0, 100);
    /// for number in 0..100 {
    ///     simulator.read(PageId::new(0, number))?;
    /// }
    /// let stats = simulator.stats();
    /// assert_eq!((stats.misses + stats.read_ahead, stats.read_calls), (100, 7));
    /// # Ok::<(), bufpool::policy::SimulatorError>(())
    /// ```
    pub fn enable_read_ahead(&mut self, file: u32, page_count: u64) {
        let detector = StreamDetector::default();
        self.read_ahead_files.insert(file, ReadAheadFile { detector, page_count });
    }

    #[inline(never)]
    pub(super) fn read_with_windows(&mut self, page: PageId) -> Result<Outcome> {
        if self.table.is_unused(page) {
            let window = self.window_for(page, Demand::FirstUse);
            self.load_window(page.file, window, None);
        }
        let outcome = self.hit_or_miss(page)?;
        if !outcome.is_hit {
            let window = self.window_for(page, Demand::Miss);
            self.load_window(page.file, window, Some(outcome.frame));
        }
        Ok(outcome)
    }

    fn window_for(&mut self, page: PageId, demand: Demand) -> Range<u64> {
        let frames = self.frame_count();
        let Some(file) = self.read_ahead_files.get_mut(&page.file) else { return 0..0 };
        let pages = page.number..page.number.saturating_add(1);
        let is_unused = |number| self.table.is_unused(PageId::new(page.file, number));
        let window = file.detector.observe(pages, demand, frames, &self.stream_clock, is_unused);
        window.start..window.end.min(file.page_count)
    }

    /// Loads the absent pages of `window`, in one batch with the page in the frame `missed`. No
    /// page of a batch can be evicted until it has been read.
    fn load_window(&mut self, file: u32, window: Range<u64>, missed: Option<FrameId>) {
        if window.is_empty() {
            return;
        }
        let (mut batch, reason) = (Vec::from_iter(missed), self.reason.take());
        self.is_loading_window = true;
        missed.inspect(|&frame| self.table.frames[frame].pins += 1);
        for page in window.map(|number| PageId::new(file, number)) {
            if self.frame_of(page).is_none() {
                let Ok(Outcome { frame, .. }) = self.load(page, Source::ReadAhead) else { break };
                let last = batch.last().map(|&last| self.table.index.page(last).number);
                self.stats.read_calls += u64::from(last.is_none_or(|it| it + 1 != page.number));
                self.stats.read_ahead += 1;
                self.table.frames[frame].pins += 1;
                batch.push(frame);
            }
        }
        batch.iter().for_each(|&frame| self.table.frames[frame].pins -= 1);
        (self.reason, self.is_loading_window) = (reason, false);
    }
}
