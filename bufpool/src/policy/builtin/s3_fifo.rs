//! S3-FIFO (Yang, Zhang, Qiu, Yue and Rashmi, 2023).
//!
//! There are three FIFO queues: small, main and ghost. Each page has a counter of its hits. A new
//! page enters the small queue, or the main queue if it is in the ghost queue. A page that reaches
//! the tail of the small queue moves to the main queue if it has had enough hits. Otherwise it is
//! evicted and enters the ghost queue. A page that reaches the tail of the main queue is reinserted
//! with its counter decremented, or is evicted if its counter is 0.
//!
//! Until the first eviction, pages that do not fit in the small queue go straight to the main
//! queue. If the queue that should supply the victim has no evictable page, the other queue
//! supplies it.

use crate::policy::parts::{
    Ghosts, List, check_ghosts, check_listed, filter_bounded, percent_of, section, visit_victims,
};
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section};

/// A frame's mark is its counter of hits.
pub(crate) struct S3Fifo {
    small: List,
    small_share: usize,
    main: List,
    ghosts: Ghosts,
    hits_to_promote: u32,
    /// True until the first victim is requested.
    filling: bool,
    /// Whether the page that is about to be loaded had a ghost. `on_evict` finds this out.
    is_ghost_hit: bool,
}

impl S3Fifo {
    /// The paper's counter has two bits.
    pub(crate) const MAX_HITS: u32 = 3;

    pub(crate) fn new(
        frames: usize,
        small_percent: u64,
        max_ghosts: usize,
        hits_to_promote: u32,
    ) -> Self {
        Self {
            small: List::new(frames),
            small_share: percent_of(frames, small_percent).max(1),
            main: List::new(frames),
            ghosts: Ghosts::new(max_ghosts),
            hits_to_promote,
            filling: true,
            is_ghost_hit: false,
        }
    }
}

impl Replacer for S3Fifo {
    fn hits(&self) -> Hits {
        Hits::Counted { max: Self::MAX_HITS, ring_max: 0 }
    }

    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, load: Load) {
        let is_ghost_hit =
            std::mem::take(&mut self.is_ghost_hit) || self.ghosts.remove_requested(load);
        if is_ghost_hit || (self.filling && self.small_is_full()) {
            self.main.push_front(frame);
        } else {
            self.small.push_front(frame);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        self.filling = false;
        let from_small = self.small_is_full();
        // This many steps bring every counter to 0, unless other threads keep incrementing them.
        for _ in 0..Self::MAX_HITS as usize * frames.count() {
            let frame = self.oldest(frames, from_small)?;
            let hits = frames.mark(frame);
            if self.small.contains(frame) {
                if !from_small || hits < self.hits_to_promote {
                    return Some(frame);
                }
                frames.set_mark(frame, 0);
                self.small.remove(frame);
            } else if hits == 0 {
                return Some(frame);
            } else {
                frames.set_mark(frame, hits - 1);
            }
            self.main.push_front(frame);
        }
        self.oldest(frames, from_small)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.is_ghost_hit = self.ghosts.remove_requested(load);
        if self.small.contains(frame) {
            self.ghosts.insert_evicted(frames, frame);
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        _ = self.small.remove(frame) || self.main.remove(frame);
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let small =
            filter_bounded(self.small.iter().rev(), |f| frames.mark(f) < self.hits_to_promote);
        let main = || filter_bounded(self.main.iter().rev(), |frame| frames.mark(frame) == 0);
        let due_from_main = self.small_share.saturating_sub(self.small.len());
        visit_victims(
            main().take(due_from_main).chain(small).chain(main().skip(due_from_main)),
            visit,
        );
    }

    // These three only explain and check. Their code is at the end of the file.

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        self.sections(frames)
    }

    fn reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        self.victim_reason(frames, frame)
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        self.check_invariants(frames)
    }
}

impl S3Fifo {
    fn small_is_full(&self) -> bool {
        self.small.len() >= self.small_share
    }

    /// The oldest evictable page of the preferred queue, or of the other queue if there is none.
    fn oldest(&mut self, frames: Frames<'_>, from_small: bool) -> Option<FrameId> {
        let (small, main) = (&mut self.small, &mut self.main);
        List::last_evictable_of(if from_small { [small, main] } else { [main, small] }, frames)
    }
}

// ---- Explaining and checking. Nothing below affects which page is evicted. ----

impl S3Fifo {
    fn sections(&self, frames: Frames<'_>) -> Vec<Section> {
        let hits = |frame| format!("count {}", frames.mark(frame));
        let small = format!("small (share {}), newest first", self.small_share);
        vec![
            section(small, frames, self.small.iter(), hits),
            section("main, newest first", frames, self.main.iter(), hits),
            self.ghosts.describe("ghosts of small, newest first"),
        ]
    }

    fn victim_reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        let needed = self.hits_to_promote;
        match frames.mark(frame) {
            _ if self.main.contains(frame) => "it reached the end of main with count 0".into(),
            hits if hits < needed => {
                format!(
                    "it reached the end of small with {hits} of the {needed} hits that it needs"
                )
            }
            _ => "no page of main is evictable, and it is the oldest of small".into(),
        }
    }

    fn check_invariants(&self, frames: Frames<'_>) -> Result<(), String> {
        check_ghosts(frames, &self.ghosts)?;
        check_listed(frames, self.small.iter().chain(self.main.iter()))
    }
}
