//! The orders in which pages are asked for.

use fastrand::Rng;

use crate::common::{Zipf, shuffled};

/// Long enough to touch most pages of the large pool, and for no branch predictor to learn it.
const LENGTH: usize = 1 << 20;
/// The children of a B-tree's inner page.
const FAN_OUT: usize = 128;

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Pattern {
    Uniform,
    Zipf,
    /// Descents from one root to a random leaf.
    BTree,
    OnePage,
}

impl Pattern {
    pub(crate) const ALL: [Self; 4] = [Self::Uniform, Self::Zipf, Self::BTree, Self::OnePage];

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Uniform => "uniform",
            Self::Zipf => "Zipf",
            Self::BTree => "B-tree",
            Self::OnePage => "one page",
        }
    }

    pub(crate) fn requests(self, pages: usize, seed: u64) -> Vec<u32> {
        let mut random = Rng::with_seed(seed);
        match self {
            Self::Uniform => (0..LENGTH).map(|_| random.u32(..pages as u32)).collect(),
            Self::Zipf => {
                let zipf = Zipf::new(pages);
                (0..LENGTH).map(|_| zipf.draw(&mut random)).collect()
            }
            Self::BTree => {
                // Node `n` is a child of node `(n - 1) / FAN_OUT`, and lies anywhere in the file.
                let (places, mut requests) = (shuffled(pages, 0), Vec::with_capacity(LENGTH));
                while requests.len() < LENGTH {
                    let leaf = random.usize(pages / FAN_OUT + 1..pages);
                    let parent = |&node: &usize| Some(node.checked_sub(1)? / FAN_OUT);
                    let path: Vec<_> = std::iter::successors(Some(leaf), parent).collect();
                    requests.extend(path.iter().rev().map(|&node| places[node]));
                }
                requests
            }
            Self::OnePage => vec![pages as u32 / 2; LENGTH],
        }
    }
}
