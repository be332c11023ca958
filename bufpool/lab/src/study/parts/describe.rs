//! Helpers for `Replacer::describe` and `Replacer::reason`.

use bufpool::policy::{Entry, FrameId, Frames, Section};

/// A section that lists the pages in the occupied frames of `order`, each with its note.
pub(crate) fn section<N: Into<String>>(
    title: impl Into<String>,
    frames: Frames<'_>,
    order: impl Iterator<Item = FrameId>,
    note: impl Fn(FrameId) -> N,
) -> Section {
    let pages = order.filter_map(|frame| frames.page(frame).map(|page| (page, note(frame))));
    Section::new(title, pages.map(|(page, note)| Entry::new(page, note)))
}

/// The suffix for a reason that calls `victim` the first in line. It mentions pins if the page that
/// really is `first` was skipped.
pub(crate) fn pins_aside(victim: FrameId, first: Option<FrameId>) -> &'static str {
    if first == Some(victim) { "" } else { ", pinned pages aside" }
}
