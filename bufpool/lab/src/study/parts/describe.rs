//! Helpers for `Replacer::describe` and `Replacer::reason`.

use bufpool::policy::{Entry, FrameId, Frames, Section};

/// The pages in the full frames of `order`, each with its note.
pub(crate) fn section<N: Into<String>>(
    title: impl Into<String>,
    frames: Frames<'_>,
    order: impl Iterator<Item = FrameId>,
    note: impl Fn(FrameId) -> N,
) -> Section {
    let pages = order.filter_map(|frame| frames.page(frame).map(|page| (page, note(frame))));
    Section::new(title, pages.map(|(page, note)| Entry::new(page, note)))
}

/// Ends a reason that calls `victim` the first in line, in case pins kept the true `first`.
pub(crate) fn pins_aside(victim: FrameId, first: Option<FrameId>) -> &'static str {
    if first == Some(victim) { "" } else { ", pinned pages aside" }
}
