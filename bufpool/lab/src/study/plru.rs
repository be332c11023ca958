//! Tree pseudo-LRU, as in processor caches.
//!
//! The frames are the leaves of a binary tree. Each inner node has one bit, which points away from
//! the half that was accessed last. Following the bits from the root leads to the victim.
//!
//! Hardware has a tree for each set of 4 to 16 cache lines. Here one tree spans the pool, and some
//! leaves are a level deeper if the number of frames is not a power of two. If the bits lead to a
//! pinned page, that page counts as accessed, which points the bits elsewhere.

use bufpool::policy::{FrameId, Frames, Load, PolicyKind, Replacer, Section};

use super::parts::{check, occupied, section};

pub(super) const KIND: PolicyKind = PolicyKind::new(
    "plru",
    "Approximates LRU with a tree of one bit per frame",
    &[],
    |_, frames| Box::new(Plru { points_right: vec![false; frames] }),
);

const ROOT: usize = 1;

/// Node n has the children 2n and 2n + 1. With c frames, frame f is the leaf c + f.
struct Plru {
    points_right: Vec<bool>,
}

impl Plru {
    fn point_away_from(&mut self, frame: FrameId) {
        let mut node = self.points_right.len() + frame;
        while node > ROOT {
            self.points_right[node / 2] = node.is_multiple_of(2);
            node /= 2;
        }
    }

    /// The first frame under `node` for which `accepts` is true. The branch that a node's bit
    /// points to is searched first.
    fn find(&self, node: usize, accepts: &mut dyn FnMut(FrameId) -> bool) -> Option<FrameId> {
        let Some(&right) = self.points_right.get(node) else {
            return Some(node - self.points_right.len()).filter(|&frame| accepts(frame));
        };
        let child = 2 * node + usize::from(right);
        self.find(child, accepts).or_else(|| self.find(child ^ 1, accepts))
    }
}

impl Replacer for Plru {
    fn on_load(&mut self, _frames: Frames<'_>, frame: FrameId, _load: Load) {
        self.point_away_from(frame);
    }

    fn on_hit(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.point_away_from(frame);
    }

    fn on_first_use(&mut self, _frames: Frames<'_>, frame: FrameId) {
        self.point_away_from(frame);
    }

    fn victim(&mut self, frames: Frames<'_>, _load: Load) -> Option<FrameId> {
        // Following and flipping the bits reaches every leaf within 2^depth attempts.
        for _ in 0..frames.count().next_power_of_two() {
            let frame = self.find(ROOT, &mut |_| true)?;
            if frames.is_evictable(frame) {
                return Some(frame);
            }
            self.point_away_from(frame);
        }
        None
    }

    fn on_remove(&mut self, _frames: Frames<'_>, _frame: FrameId) {}

    fn next_victims(&self, frames: Frames<'_>, visit: &mut dyn FnMut(FrameId) -> bool) {
        self.find(ROOT, &mut |leaf| frames.page(leaf).is_some() && !visit(leaf));
    }

    fn describe(&self, frames: Frames<'_>) -> Vec<Section> {
        let mut bits = "bits, level by level:".to_owned();
        for (node, &right) in self.points_right.iter().enumerate().skip(ROOT) {
            bits += if node.is_power_of_two() { " " } else { "" };
            bits += if right { "R" } else { "L" };
        }
        let path = |frame| {
            let leaf: usize = self.points_right.len() + frame;
            let turns = (0..leaf.ilog2()).rev().map(|level| ['L', 'R'][leaf >> level & 1]);
            turns.collect::<String>()
        };
        vec![Section::new(bits, []), section("paths from the root", frames, occupied(frames), path)]
    }

    fn reason(&self, _frames: Frames<'_>, _frame: FrameId) -> String {
        "the tree's bits lead to it".to_owned()
    }

    fn validate(&self, frames: Frames<'_>) -> Result<(), String> {
        check(self.points_right.len() == frames.count(), "the tree must have a leaf for each frame")
    }
}
