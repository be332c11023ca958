//! The offline optimum (Belady 1966): evict the page whose next access is furthest away.
//!
//! A resident page is identified by the step of its next access. A request therefore hits if its
//! own step is in the resident set, and the victim is the largest member of that set. Pins and ring
//! buffers are ignored, so that the result is a lower bound for every policy.

use super::counter::{Counter, Io};
use crate::trace::{Action, Trace};

/// Stands for the next access of a page that is never accessed again.
const NEVER: u32 = u32::MAX;

/// For each request's step, the step of the next request for the same page.
pub fn next_accesses(trace: &Trace) -> Vec<u32> {
    let mut upcoming = vec![NEVER; trace.pages.len()];
    let mut next_accesses = vec![NEVER; trace.steps.len()];
    for step in trace.request_steps().rev() {
        next_accesses[step] =
            std::mem::replace(&mut upcoming[trace.steps[step] as usize], step as u32);
    }
    next_accesses
}

/// It reads nothing ahead. Its write-backs are not minimal: only the misses are minimised.
pub(super) fn replay(
    trace: &Trace,
    next_accesses: &[u32],
    frames: u64,
    counter: &mut Counter<'_>,
) -> Io {
    let mut resident = MaxSet::new(trace.steps.len());
    let mut is_dirty = vec![false; trace.pages.len()];
    // Dead pages, which are never accessed again, are evicted first, clean ones before dirty ones.
    let (mut empty_or_dead, mut dead_dirty) = (frames, 0_u64);
    let mut io = Io::default();
    for step in trace.request_steps() {
        let hit = resident.remove(step);
        if !hit {
            io.read_calls += 1;
            io.pages_read += 1;
            if empty_or_dead > 0 {
                empty_or_dead -= 1;
            } else if dead_dirty > 0 {
                dead_dirty -= 1;
                io.write_backs += 1;
            } else {
                let victim = trace.steps[resident.pop_max()] as usize;
                io.write_backs += u64::from(std::mem::take(&mut is_dirty[victim]));
            }
        }
        let dirty = &mut is_dirty[trace.steps[step] as usize];
        *dirty |= trace.actions[step] == Action::Write;
        match next_accesses[step] {
            NEVER if *dirty => dead_dirty += 1,
            NEVER => empty_or_dead += 1,
            next => resident.insert(next as usize),
        }
        counter.count(hit, || io);
    }
    io
}

/// A set of small integers, stored as a tree of bitmaps. A bit on one level is set if the
/// corresponding word on the level below is not zero.
struct MaxSet {
    levels: Vec<Vec<u64>>,
}

impl MaxSet {
    fn new(capacity: usize) -> Self {
        let shrink = |&words: &usize| (words > 1).then(|| words.div_ceil(64));
        let lengths = std::iter::successors(Some(capacity.div_ceil(64)), shrink);
        Self { levels: lengths.map(|words| vec![0; words]).collect() }
    }

    fn insert(&mut self, mut member: usize) {
        for level in &mut self.levels {
            let word = &mut level[member / 64];
            let was_empty = *word == 0;
            *word |= 1 << (member % 64);
            if !was_empty {
                return;
            }
            member /= 64;
        }
    }

    /// Returns whether it was a member.
    fn remove(&mut self, mut member: usize) -> bool {
        if self.levels[0][member / 64] & 1 << (member % 64) == 0 {
            return false;
        }
        for level in &mut self.levels {
            let word = &mut level[member / 64];
            *word &= !(1 << (member % 64));
            if *word != 0 {
                break;
            }
            member /= 64;
        }
        true
    }

    /// The set must not be empty.
    fn pop_max(&mut self) -> usize {
        let descend = |word: usize, level: &Vec<u64>| word * 64 + level[word].ilog2() as usize;
        let max = self.levels.iter().rev().fold(0, descend);
        self.remove(max);
        max
    }
}
