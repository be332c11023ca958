//! Linux's multi-generational LRU, for pages that are accessed with `read`.
//!
//! Each page is in one of four generations, and victims come from the oldest. A hit does not move a
//! page. It only raises the page's *tier*, which is the logarithm of its access count. A page that
//! is due for eviction is protected if evicted pages of its tier have been refaulting more often
//! than pages that were accessed once.
//!
//! This is a model, not a port. There are no page tables to walk and no anonymous pages. There are
//! always four generations, and a new one begins exactly when the oldest is empty. New pages join
//! the second oldest generation, and protected pages join the second youngest. Pages of the top
//! tier are always protected, and join the youngest.

use std::array;

use bufpool::policy::{FrameId, Frames, Ghosts, List, Load, PolicyKind, Replacer, Section, Source};

use super::parts::{check_lists, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "mglru",
    "Linux's multi-generational LRU: generations, tiers, and feedback from refaults",
    &[],
    |_, frames| {
        Box::new(Mglru {
            generations: array::from_fn(|_| List::new(frames)),
            counts: vec![0; frames],
            tiers: Default::default(),
            shadows: Ghosts::new(frames),
            shadow_tiers: vec![0; frames],
        })
    },
);

// The kernel has four of each.
const GENERATIONS: usize = 4;
const TIERS: usize = 4;

const OLDEST: usize = 0;
const NEW: usize = 1;
const PROTECTED: usize = 2;
const YOUNGEST: usize = 3;

/// A tier is protected if it refaults this many times as often as tier 0. The margin absorbs noise.
const GAIN: f64 = 2.0;

struct Mglru {
    generations: [List; GENERATIONS],
    /// Each page's accesses since it was loaded or last protected, which counts as the first.
    counts: Vec<u8>,
    tiers: [Tier; TIERS],
    shadows: Ghosts,
    /// The tier from which each shadow entry's page was evicted, indexed by its slot.
    shadow_tiers: Vec<u8>,
}

/// The refault statistics of a tier. Both counts are halved with each new generation.
#[derive(Default)]
struct Tier {
    /// The pages evicted or protected. Protection thus lowers the refault rate, until it ends.
    total: f64,
    refaulted: f64,
}

impl Mglru {
    /// 0 for one access, 1 for two, 2 for up to four, and 3 for more.
    fn tier(&self, frame: FrameId) -> usize {
        (usize::from(self.counts[frame]).next_power_of_two().ilog2() as usize).min(TIERS - 1)
    }

    fn is_protected(&self, tier: usize) -> bool {
        let rate = |tier: &Tier| tier.refaulted / (tier.total + 1.0);
        tier == TIERS - 1 || rate(&self.tiers[tier]) > GAIN * rate(&self.tiers[0])
    }

    /// Works through the oldest generation until a victim is at its end or it is empty.
    fn drain_oldest(&mut self, frames: Frames<'_>) -> Option<FrameId> {
        while let Some(frame) = self.generations[OLDEST].back() {
            let tier = self.tier(frame);
            let generation = if self.is_protected(tier) {
                self.tiers[tier].total += 1.0;
                self.counts[frame] = 1;
                if tier == TIERS - 1 { YOUNGEST } else { PROTECTED }
            } else if frames.is_evictable(frame) {
                return Some(frame);
            } else {
                NEW
            };
            self.generations[OLDEST].remove(frame);
            self.generations[generation].push_front(frame);
        }
        None
    }

    fn begin_generation(&mut self) {
        self.generations.rotate_left(1);
        for tier in &mut self.tiers {
            tier.total /= 2.0;
            tier.refaulted /= 2.0;
        }
    }

    fn oldest_first(&self) -> impl Iterator<Item = FrameId> {
        self.generations.iter().flat_map(|generation| generation.iter().rev())
    }
}

impl Replacer for Mglru {
    fn on_load(&mut self, frames: Frames<'_>, frame: FrameId, load: Load) {
        self.generations[NEW].push_front(frame);
        self.counts[frame] = 1;
        if load.source == Source::Request {
            self.on_first_use(frames, frame);
        }
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.counts[frame] = self.counts[frame].saturating_add(1);
    }

    fn on_first_use(&mut self, frames: Frames<'_>, frame: FrameId) {
        if let Some(slot) = frames.page(frame).and_then(|page| self.shadows.remove(page)) {
            self.tiers[usize::from(self.shadow_tiers[slot])].refaulted += 1.0;
        }
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        // A page reaches the oldest generation within one rotation, and is protected at most once.
        (0..2 * GENERATIONS).find_map(|_| {
            self.drain_oldest(frames).or_else(|| {
                self.begin_generation();
                None
            })
        })
    }

    fn on_evict(&mut self, frames: Frames<'_>, frame: FrameId, _load: Load) {
        let tier = self.tier(frame);
        self.tiers[tier].total += 1.0;
        if let Some(slot) = frames.page(frame).and_then(|page| self.shadows.insert(page)) {
            self.shadow_tiers[slot] = tier as u8;
        }
        self.on_remove(frames, frame);
    }

    fn on_remove(&mut self, _frames: Frames<'_>, frame: FrameId) {
        for generation in &mut self.generations {
            generation.remove(frame);
        }
    }

    fn next_victims(&self, _frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.oldest_first().all(visit);
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let names = ["oldest", "second oldest", "second youngest", "youngest"];
        let tier = |frame| format!("tier {}", self.tier(frame));
        let list = |(name, pages): (_, &List)| {
            section(format!("{name} generation"), frames, pages.iter(), tier)
        };
        let mut sections: Vec<_> =
            names.into_iter().zip(&self.generations).rev().map(list).collect();
        let protected =
            (0..TIERS).filter(|&tier| self.is_protected(tier)).map(|tier| tier.to_string());
        sections.push(Section::new(
            format!("protected tiers: {}", protected.collect::<Vec<_>>().join(", ")),
            [],
        ));
        sections.push(self.shadows.describe("shadows, newest first"));
        sections
    }

    fn reason(&self, _frames: Frames<'_>, frame: FrameId) -> String {
        format!(
            "it is next in the oldest generation, and tier {} is not protected",
            self.tier(frame)
        )
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check_lists(frames, self.oldest_first())
    }
}
