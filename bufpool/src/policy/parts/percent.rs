//! Sizes that are given as a percentage of the frames.

/// Returns `percent` percent of `frames`, rounded down.
pub(crate) fn percent_of(frames: usize, percent: u64) -> usize {
    (frames as u64 * percent / 100) as usize
}
