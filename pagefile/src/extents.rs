//! A set of byte offsets, kept as ranges.

use std::collections::BTreeMap;
use std::ops::Range;

/// Maps the start of each range to its end. Ranges that overlap or touch are merged.
#[derive(Clone, Debug, Default)]
pub(crate) struct Extents(BTreeMap<u64, u64>);

impl Extents {
    pub(crate) fn insert(&mut self, new: Range<u64>) {
        let Range { mut start, mut end } = new;
        if start >= end {
            return;
        }
        while let Some((&first, &last)) = self.0.range(..=end).next_back()
            && last >= start
        {
            self.0.remove(&first);
            (start, end) = (start.min(first), end.max(last));
        }
        self.0.insert(start, end);
    }

    /// Returns the parts of the set that lie inside `within`, in ascending order.
    pub(crate) fn iter(&self, within: Range<u64>) -> impl Iterator<Item = Range<u64>> {
        let first = self.0.range(..=within.start).next_back().map_or(0, |(&start, _)| start);
        let near = self.0.range(first..).take_while(move |&(&start, _)| start < within.end);
        near.map(move |(&start, &end)| start.max(within.start)..end.min(within.end))
            .filter(|part| !part.is_empty())
    }

    /// Removes and returns the first part of the set inside `within`, limited to `most` bytes.
    pub(crate) fn take(&mut self, within: Range<u64>, most: u64) -> Option<Range<u64>> {
        let part = self.iter(within).next()?;
        let taken = part.start..part.end.min(part.start.saturating_add(most));
        let (&start, &end) = self.0.range(..=taken.start).next_back()?;
        self.0.remove(&start);
        self.0.extend([(start, taken.start), (taken.end, end)].into_iter().filter(|(a, b)| a < b));
        Some(taken)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_agrees_with_an_array_of_flags() {
        let (mut rng, mut extents, mut flags) =
            (fastrand::Rng::with_seed(1), Extents::default(), [false; 64]);
        for _ in 0..5000 {
            let start = rng.u64(..56);
            let range = start..start + rng.u64(..8);
            if rng.u8(..3) == 0 {
                extents.insert(range.clone());
                range.for_each(|at| flags[at as usize] = true);
            } else {
                let is_set = |at: &u64| flags[*at as usize];
                let run = range.clone().skip_while(|at| !is_set(at)).take_while(is_set);
                let expected = Vec::from_iter(run.take(3));
                assert_eq!(Vec::from_iter(extents.take(range, 3).unwrap_or(0..0)), expected);
                expected.iter().for_each(|&at| flags[at as usize] = false);
            }
            assert!(extents.iter(0..64).flatten().eq((0..64).filter(|&at| flags[at as usize])));
        }
    }
}
