//! Helpers for `Replacer::validate`.

use bufpool::policy::{FrameId, Frames};

/// The frames that hold a page.
pub(crate) fn occupied(frames: Frames<'_>) -> impl Iterator<Item = FrameId> {
    (0..frames.count()).filter(move |&frame| frames.page(frame).is_some())
}

/// Checks that a policy's lists together hold each occupied frame exactly once, and no other.
pub(crate) fn check_lists(
    frames: Frames<'_>,
    lists: impl Iterator<Item = FrameId>,
) -> Result<(), String> {
    let mut listed: Vec<FrameId> = lists.collect();
    listed.sort_unstable();
    check(listed.into_iter().eq(occupied(frames)), "the lists must hold each occupied frame once")
}

/// Fails with the `rule` unless it `holds`.
pub(crate) fn check(holds: bool, rule: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| rule.to_owned())
}
