//! Helpers for [`Replacer::next_victims`](crate::policy::Replacer::next_victims).

use crate::id::FrameId;

/// Passes each of `victims` to `visit`, until `visit` returns false.
pub(crate) fn visit_victims(
    victims: impl IntoIterator<Item = FrameId>,
    visit: &mut dyn FnMut(FrameId) -> bool,
) {
    _ = victims.into_iter().all(visit);
}

/// Filters `candidates` by `is_likely`, but stops after a long run of frames that fail the test.
/// Misses wait while the hint is computed, so it must not walk over a whole pool of hot pages.
pub(crate) fn filter_bounded(
    mut candidates: impl Iterator<Item = FrameId>,
    is_likely: impl Fn(FrameId) -> bool,
) -> impl Iterator<Item = FrameId> {
    /// Testing this many frames takes a few microseconds.
    const LONGEST_RUN: usize = 1024;
    std::iter::from_fn(move || {
        candidates.by_ref().take(LONGEST_RUN).find(|&frame| is_likely(frame))
    })
}
