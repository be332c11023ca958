//! The default policy. It learns the hit density of each class of page from the running workload,
//! and evicts the page with the lowest.
//!
//! A page's *hit density* is the number of hits that it is expected to get for each tick that it
//! occupies a frame. A *tick* is one page load. Lengths of time are given in *pool sizes*: one pool
//! size is as many ticks as the pool has frames.
//!
//! [`PageRecords`] keeps a record of each page and ranks the pages, and [`Search`] finds pages of
//! low rank. The chosen victims wait in a short queue before they are evicted. A hit takes a page
//! out of the queue again. A dirty victim then waits in the [`WriteList`] until it has been
//! written.
//!
//! `docs/adaptive.md` describes the whole algorithm. The closest published design is LHD (Beckmann,
//! Chen and Cidon, 2018). This code adds scan protection and the detection of working-set shifts to
//! the estimate of hit density.

mod age_buckets;
mod age_sampler;
mod explain;
mod file_factors;
mod history;
mod load_clock;
mod model;
mod page_records;
mod priors;
mod protection_debts;
mod rank;
mod record;
mod sample_order;
mod scan_protection;
mod search;
mod shift_detector;
mod write_list;

use page_records::PageRecords;
use record::Status;
use search::Search;
use write_list::WriteList;

use crate::policy::parts::{List, visit_victims};
use crate::policy::replacer::{
    FrameId, Frames, Hits, Load, PageId, PageRecord, Replacer, Section, Source,
};

/// The victim queue holds 1/100 of the frames, so that even a page with no hit density stays
/// resident for its first correlated reference period.
const QUEUE_DIVISOR: usize = 100;
/// The most searches for one miss. One replaces the victims that were evicted, and the others
/// replace pages that were taken out of the queue.
const MAX_SEARCHES: usize = 3;
/// One call drops at most this many pinned pages from the queue, which bounds its latency.
const MAX_PINNED: usize = 32;
/// One miss moves at most this many dirty victims from the queue to the write list.
const MAX_DEFERRED: usize = 8;
/// The pages of a sequential run may be this far apart, since resident pages are not read ahead.
const MAX_RUN_GAP: u64 = 16;

pub(crate) struct Adaptive {
    pages: PageRecords,
    search: Search,
    /// The chosen victims. The next one is at the back.
    queue: List,
    queue_target: usize,
    write_list: WriteList,
    /// Whether a victim has been requested since the last load.
    is_short_of_frames: bool,
    /// The last page that was read ahead.
    last_read_ahead: Option<PageId>,
    seed: u64,
}

impl Adaptive {
    pub(crate) fn new(frames: usize, seed: u64, write_cost: f32) -> Self {
        let queue_target = frames / QUEUE_DIVISOR + 1;
        Self {
            pages: PageRecords::new(frames, seed),
            search: Search::new(frames, queue_target / 2, seed, write_cost),
            queue: List::new(frames),
            queue_target,
            write_list: WriteList::new(frames),
            is_short_of_frames: false,
            last_read_ahead: None,
            seed,
        }
    }
}

impl Replacer for Adaptive {
    fn hits(&self) -> Hits {
        Hits::Due
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        let record = self.pages.record(frame);
        if record.status() != Status::Accessed {
            self.admit_speculative(frames, frame, false);
        } else if self.pages.count_hit(frames, frame) && record.is_queued() {
            self.unlist(frame);
        }
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        // A ring buffer that reuses its own frames displaces no page, so its loads age no page.
        if std::mem::take(&mut self.is_short_of_frames) || load.source != Source::Ring {
            // A stream's page counts at its first use, or else each window would look like a scan.
            if !load.is_automatic {
                self.pages.count_load();
            }
            self.pages.tick(frames);
        }
        match load.source {
            Source::Request => {
                self.pages.admit(frames, frame, load.page, false);
                self.search.note_admission(frame);
            }
            Source::ReadAhead => {
                self.forget_if_sequential(load.page);
                // The pool's own guesses get only the grace period, so wrong ones leave early.
                let status = if load.is_automatic { Status::Transient } else { Status::ReadAhead };
                self.pages.load_speculatively(frames, frame, status);
            }
            Source::Ring => self.pages.load_speculatively(frames, frame, Status::Transient),
        }
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        // This is never called for a ring buffer's page, so a transient one belongs to a stream.
        self.admit_speculative(
            frames,
            frame,
            self.pages.record(frame).status() == Status::Transient,
        );
    }

    fn victim(&mut self, frames: Frames<'_>, load: Load) -> Option<FrameId> {
        self.is_short_of_frames = true;
        self.prepare_for(frames, load);
        for _ in 0..MAX_SEARCHES {
            if self.queue.len() + self.search.batch() <= self.queue_target {
                self.enqueue_lowest(frames);
            }
        }
        let next = match frames.write_lookahead() {
            0 => self.next_in_queue(frames),
            lookahead => self.next_beside_writer(frames, lookahead),
        };
        next.or_else(|| self.search.any_evictable(frames))
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.dequeue(frame);
        if let Some(page) = frames.page(frame) {
            self.pages.move_to_history(frame, page);
        }
        self.pages.clear(frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.dequeue(frame);
        self.pages.clear(frame);
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        // Every dirty victim passes through the write list, so a writer need not act on guesses.
        if frames.write_lookahead() > 0 {
            visit_victims(self.write_list.frames.iter().rev(), visit);
        } else {
            visit_victims(self.queue.iter().rev().chain(self.search.forecast(&self.pages)), visit);
        }
    }

    fn resize(&mut self, frames: Frames<'_>) -> bool {
        if frames.count() == self.pages.pool_size() {
            return true;
        }
        while let Some(frame) = self.queue.back().or(self.write_list.frames.back()) {
            self.dequeue(frame);
        }
        let new = Self::new(frames.count(), self.seed, self.search.write_cost);
        let old = std::mem::replace(self, new);
        self.pages.inherit(old.pages, frames);
        true
    }

    fn page_record(&self, frame: FrameId) -> Option<PageRecord> {
        Some(self.pages.export(frame))
    }

    fn on_move(&mut self, frames: Frames<'_>, frame: FrameId, load: Load, was: Option<PageRecord>) {
        if !was.is_some_and(|record| self.pages.import(frames, frame, record)) {
            self.on_load(frames, frame, load);
        }
    }

    // These three explain and check, and do not affect which page is evicted. See `explain.rs`.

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

impl Adaptive {
    /// Records the first ordinary access to a page that no request has loaded.
    fn admit_speculative(&mut self, frames: Frames<'_>, frame: FrameId, is_streamed: bool) {
        let is_speculative =
            matches!(self.pages.record(frame).status(), Status::ReadAhead | Status::Transient);
        if is_speculative && let Some(page) = frames.page(frame) {
            self.dequeue(frame);
            if is_streamed {
                self.pages.count_load();
            }
            self.pages.admit(frames, frame, page, is_streamed);
            self.search.note_admission(frame);
        }
    }

    /// Drops the history of pages that are read ahead in a sequential run. They come in a merged
    /// read, so their earlier eviction was no mistake to learn from, unless LRU would hold them.
    fn forget_if_sequential(&mut self, page: PageId) {
        if let Some(last) = self.last_read_ahead.replace(page)
            && last.file == page.file
            && page.number.wrapping_sub(last.number) <= MAX_RUN_GAP
        {
            let (now, pool_size) = (self.pages.now(), self.pages.pool_size() as u32);
            for page in [last, page] {
                self.pages.history.take_if(page, |ghost| ghost.age(now) >= pool_size);
            }
        }
    }

    /// Prefetches the data that this load and the next evictions will need, so that their CPU cache
    /// misses overlap with other work.
    fn prepare_for(&self, frames: Frames<'_>, load: Load) {
        self.pages.history.prefetch(load.page);
        if let Some(next) = self.queue.back().and_then(|victim| self.queue.prev(victim))
            && let Some(after_next) = self.queue.prev(next)
        {
            frames.prepare_evictions(next, after_next);
            self.pages.prefetch(next..next + 1);
            if let Some(page) = frames.page(next) {
                self.pages.history.prefetch(page);
            }
        }
    }

    /// Runs one search, and adds the pages that it finds to the victim queue.
    fn enqueue_lowest(&mut self, frames: Frames<'_>) {
        for frame in self.search.lowest(&self.pages, frames) {
            self.pages.set_queued(frame, true);
            self.queue.push_front(frame);
        }
    }

    /// The next evictable page in the queue. A pinned page is in use, so it is taken out of the
    /// queue.
    fn next_in_queue(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        for _ in 0..MAX_PINNED {
            if self.queue.is_empty() {
                self.enqueue_lowest(frames);
            }
            let frame = self.queue.back()?;
            if frames.is_evictable(frame) {
                return Some(frame);
            }
            self.dequeue(frame);
            self.search.start_checking_pins();
        }
        None
    }

    fn dequeue(&mut self, frame: FrameId) {
        if self.pages.record(frame).is_queued() {
            self.pages.set_queued(frame, false);
            self.unlist(frame);
        }
    }

    fn unlist(&mut self, frame: FrameId) {
        if !self.queue.remove(frame) {
            self.write_list.frames.remove(frame);
        }
    }

    /// The next victim in a pool whose background writer writes the next `lookahead` victims. It is
    /// dirty only if the writer has fallen behind.
    fn next_beside_writer(&mut self, frames: Frames<'_>, lookahead: usize) -> Option<FrameId> {
        let (mut next, now) = (self.next_in_queue(frames), self.pages.now());
        for _ in 0..MAX_DEFERRED.min(lookahead.saturating_sub(self.write_list.frames.len())) {
            let Some(frame) = next.filter(|&frame| frames.is_dirty(frame)) else { break };
            self.queue.remove(frame);
            self.write_list.push(frame, now);
            next = self.next_in_queue(frames);
        }
        let next_if_clean = next.filter(|&frame| !frames.is_dirty(frame));
        for _ in 0..MAX_PINNED {
            let list = &mut self.write_list;
            let clean = match next_if_clean {
                Some(next) if !list.is_oldest_due(now, lookahead) => Some(next),
                _ => list.oldest_if_written(frames).or(next_if_clean),
            };
            match clean.or_else(|| list.search_written(frames)).or(list.frames.back()) {
                Some(frame) if frames.is_evictable(frame) => return Some(frame),
                Some(frame) => self.dequeue(frame),
                None => break,
            }
        }
        next
    }
}
