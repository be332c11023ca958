//! Next victims.

use crate::id::FrameId;

/// Passes `victims` to `visit` until that has had enough.
pub(crate) fn visit_victims(
    victims: impl IntoIterator<Item = FrameId>,
    visit: &mut dyn FnMut(FrameId) -> bool,
) {
    _ = victims.into_iter().all(visit);
}

/// The `candidates` that are likely victims. It ends at a long run of others, since a hint is
/// not worth a walk over a whole pool of hot pages while misses wait.
pub(crate) fn filter_bounded(
    mut candidates: impl Iterator<Item = FrameId>,
    is_likely: impl Fn(FrameId) -> bool,
) -> impl Iterator<Item = FrameId> {
    /// A few microseconds of looking.
    const LONGEST_RUN: usize = 1024;
    std::iter::from_fn(move || {
        candidates.by_ref().take(LONGEST_RUN).find(|&frame| is_likely(frame))
    })
}
