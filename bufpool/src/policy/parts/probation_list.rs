//! The probation list, which holds the pages that a ring buffer or read-ahead has loaded.

use super::filtered::FilteredFrames;
use super::list::List;
use super::next_victims::visit_victims;
use crate::policy::replacer::{FrameId, Frames, Hits, Load, Replacer, Section, Source};

/// A page may wait for as many loads as a quarter of the frames, which also bounds the length of
/// the list. A longer scan should use a ring buffer.
const MAX_WAIT_DIVISOR: usize = 4;

/// Hides pages from `policy` until their first ordinary access, and reports that access as their
/// load.
///
/// A scan-resistant policy evicts a new page within a few misses, so it would evict pages that were
/// read ahead before the reader reached them. A wrapped policy needs no code for ring buffers or
/// read-ahead, and they do not disturb its ghosts. The policy must cope with holding fewer pages
/// than there are frames, and must not count hits through a ring buffer.
///
/// This list is unrelated to the probationary segment of a [`SegmentedLru`](super::SegmentedLru),
/// whose pages have had one ordinary access.
pub(crate) struct ProbationList<R> {
    policy: R,
    counts_hits: bool,
    /// The frames on probation, newest first.
    waiting: List,
    /// For each waiting frame, the value of `loads` when its page was loaded.
    loaded_at: Vec<u32>,
    loads: u32,
    max_wait: u32,
    /// After `policy` has searched all its pages and found no victim, this many loads by ring
    /// buffers or read-ahead take a waiting frame without asking it again. It is reset to 0 when
    /// the policy gets a new page.
    searches_to_skip: usize,
}

impl<R: Replacer> ProbationList<R> {
    pub(crate) fn wrap(policy: R, frames: usize) -> Box<dyn Replacer> {
        Box::new(Self {
            counts_hits: matches!(policy.hits(), Hits::Counted { .. }),
            policy,
            waiting: List::new(frames),
            loaded_at: vec![0; frames],
            loads: 0,
            max_wait: (frames / MAX_WAIT_DIVISOR) as u32,
            searches_to_skip: 0,
        })
    }

    /// Removes `frame` from the list, and returns whether it was there.
    #[inline]
    fn take(&mut self, frame: FrameId) -> bool {
        !self.waiting.is_empty() && self.waiting.remove(frame)
    }

    /// Hands the page in `frame` to the policy, as if it had just been loaded on request.
    fn admit(&mut self, frames: Frames<'_>, frame: FrameId) {
        if let Some(page) = frames.page(frame) {
            let later_hits = frames.mark(frame).saturating_sub(1);
            frames.set_mark(frame, 0);
            self.searches_to_skip = 0;
            self.policy.on_load(frames, frame, Load::new(page, Source::Request));
            if self.counts_hits {
                frames.set_mark(frame, later_hits);
            }
        }
    }

    fn has_expired(&self, frame: FrameId) -> bool {
        self.loads.wrapping_sub(self.loaded_at[frame]) >= self.max_wait
    }

    /// The evictable page that has waited longest. Counted hits are not reported, so this is also
    /// where a ring buffer's page is found to have had an ordinary access, and is admitted.
    fn oldest_unaccessed(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        loop {
            let frame = self.waiting.probe(frames)?;
            if frames.mark(frame) == 0 {
                return Some(frame);
            }
            self.waiting.remove(frame);
            self.admit(frames, frame);
        }
    }
}

impl<R: Replacer> Replacer for ProbationList<R> {
    fn hits(&self) -> Hits {
        self.policy.hits()
    }

    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.loads = self.loads.wrapping_add(1);
        if load.source == Source::Request {
            self.searches_to_skip = 0;
            self.policy.on_load(frames, frame, load);
        } else {
            self.waiting.push_front(frame);
            self.loaded_at[frame] = self.loads;
        }
    }

    fn on_hit(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.take(frame) { self.admit(frames, frame) } else { self.policy.on_hit(frames, frame) }
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        if self.take(frame) {
            self.admit(frames, frame);
        }
    }

    fn victim(&mut self, frames: Frames<'_>, load: Load) -> Option<FrameId> {
        if self.waiting.back().is_some_and(|oldest| self.has_expired(oldest))
            && let Some(frame) = self.oldest_unaccessed(frames)
            && self.has_expired(frame)
        {
            return Some(frame);
        }
        if self.searches_to_skip > 0
            && load.source != Source::Request
            && let Some(frame) = self.oldest_unaccessed(frames)
        {
            self.searches_to_skip = self.searches_to_skip.saturating_sub(1);
            return Some(frame);
        }
        self.policy.victim(frames, load).or_else(|| {
            self.searches_to_skip = self.waiting.len();
            self.waiting.last_evictable(frames)
        })
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        if !self.take(frame) {
            self.policy.on_evict(frames, frame, load);
        }
    }

    fn on_remove(&mut self, frames: Frames<'_>, frame: FrameId) {
        if !self.take(frame) {
            self.policy.on_remove(frames, frame);
        }
    }

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        let mut wants_more = true;
        let expired = self.waiting.iter().rev().take_while(|&frame| self.has_expired(frame));
        visit_victims(expired, &mut |frame| {
            wants_more = visit(frame);
            wants_more
        });
        if wants_more {
            self.policy.next_victims(frames, visit);
        }
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let mut sections = self.policy.describe(frames);
        if !self.waiting.is_empty() {
            let title = "probation list (no ordinary access yet), newest first";
            sections.push(self.waiting.describe(title, frames));
        }
        sections
    }

    fn reason(&self, frames: Frames<'_>, frame: FrameId) -> String {
        if self.waiting.contains(frame) {
            return "it is the oldest page that only a ring buffer or read-ahead has loaded"
                .to_owned();
        }
        self.policy.reason(frames, frame)
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        if let Some(frame) = self.waiting.iter().find(|&frame| frames.page(frame).is_none()) {
            return Err(format!("the empty frame {frame} is on the probation list"));
        }
        let admitted = FilteredFrames { frames, is_visible: |frame| !self.waiting.contains(frame) };
        self.policy.validate(Frames(&admitted))
    }
}
