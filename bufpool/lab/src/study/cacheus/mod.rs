//! Cacheus (Rodriguez and others, FAST 2021), which learns which of two experts to follow.
//!
//! One expert is a scan-resistant LRU. The other is a churn-resistant LFU, which evicts the *most*
//! recently used of the least frequently used pages. A weighted random choice decides whose victim
//! is evicted. Each expert keeps a history of its victims, and loses weight when one of them is
//! requested again.
//!
//! The paper has no pins, ring buffers or read-ahead. Here, only a page that was actually requested
//! enters a history or counts against an expert.

mod sr_lru;
mod weights;

use std::cmp::Reverse;

use bufpool::policy::{FrameId, Frames, Ghosts, Load, PolicyKind, Replacer, Section, Source};

use super::parts::{Ranking, SEED, check_lists, section, seeded};
use sr_lru::SrLru;
use weights::{Expert, Weights};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "cacheus",
    "Learns whether to follow a scan-resistant LRU or a churn-resistant LFU",
    &[SEED],
    |settings, frames| {
        Box::new(Cacheus {
            lru: SrLru::new(frames),
            lfu: Ranking::new(frames),
            accesses: 0,
            histories: [(); 2]
                .map(|()| History { pages: Ghosts::new(frames / 2), counts: vec![0; frames / 2] }),
            weights: Weights::new(frames, seeded(settings)),
            proposal: None,
        })
    },
);

struct Cacheus {
    lru: SrLru,
    /// Ordered by access count, and then by the time of the last access, latest first.
    lfu: Ranking<(u64, Reverse<u64>)>,
    /// The logical clock of `lfu`.
    accesses: u64,
    /// One history for each expert. Together they hold as many entries as the pool has frames.
    histories: [History; 2],
    weights: Weights,
    /// The last victim proposed and the expert that proposed it, unless both experts agreed.
    proposal: Option<(FrameId, Expert)>,
}

struct History {
    pages: Ghosts,
    /// The access count that each page had when it was evicted, indexed by its slot.
    counts: Vec<u64>,
}

impl Cacheus {
    fn count(&self, frame: FrameId) -> u64 {
        self.lfu.score(frame).0
    }

    fn set_count(&mut self, frame: FrameId, count: u64) {
        self.accesses += 1;
        self.lfu.set(frame, (count, Reverse(self.accesses)));
    }

    fn proposer(&self, frame: FrameId) -> Option<Expert> {
        self.proposal.filter(|&(proposed, _)| proposed == frame).map(|(_, expert)| expert)
    }
}

impl Replacer for Cacheus {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.lru.admit(frame);
        self.set_count(frame, 1);
        if load.source == Source::Request {
            self.on_first_use(frames, frame);
        }
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.weights.count_request(true);
        self.lru.hit(frame);
        self.set_count(frame, self.count(frame) + 1);
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        self.weights.count_request(false);
        let Some(page) = frames.page(frame) else { return };
        for expert in [Expert::Lru, Expert::Lfu] {
            let history = &mut self.histories[expert as usize];
            if let Some(slot) = history.pages.remove(page) {
                let count = history.counts[slot];
                self.weights.penalize(expert);
                self.lru.readmit(frame, (expert == Expert::Lru).then_some(slot));
                self.set_count(frame, count + 1);
            }
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        let (by_lru, by_lfu) = (self.lru.victim(frames)?, self.lfu.lowest_evictable(frames)?);
        let expert = self.weights.pick();
        let frame = if expert == Expert::Lru { by_lru } else { by_lfu };
        self.proposal = (by_lru != by_lfu).then_some((frame, expert));
        Some(frame)
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        if let Some((expert, page)) = self.proposer(frame).zip(frames.page(frame))
            && let Some(slot) = self.histories[expert as usize].pages.insert(page)
        {
            self.histories[expert as usize].counts[slot] = self.count(frame);
            if expert == Expert::Lru {
                self.lru.remember(frame, slot);
            }
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.proposal.take_if(|(proposed, _)| *proposed == frame);
        self.lru.remove(frame);
        self.lfu.remove(frame);
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        if self.weights.weight(Expert::Lru) >= 0.5 {
            self.lru.oldest_first().all(visit);
        } else {
            self.lfu.iter().all(visit);
        }
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let count = |frame| format!("count {}", self.count(frame));
        let mut sections = Vec::from(self.lru.describe(frames));
        sections.extend([
            section("LFU, next victim first", frames, self.lfu.iter(), count),
            self.histories[Expert::Lru as usize].pages.describe("evicted by LRU"),
            self.histories[Expert::Lfu as usize].pages.describe("evicted by LFU"),
            Section::new(
                format!("weight of LRU: {:.0}%", 100.0 * self.weights.weight(Expert::Lru)),
                [],
            ),
        ]);
        sections
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        let why = match self.proposer(frame) {
            Some(Expert::Lru) => {
                "the LRU expert was drawn, and this is its oldest page on probation"
            }
            Some(Expert::Lfu) => {
                "the LFU expert was drawn, and this is the newest page with the lowest count"
            }
            None => "both experts chose it",
        };
        why.to_owned()
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.lfu.iter())?;
        check_lists(frames, self.lru.oldest_first())?;
        self.lru.validate()
    }
}
