//! What several of the study policies share.

mod chance;
mod costs;
mod ranking;

use bufpool::policy::{Entry, FrameId, Frames, Section};

pub(super) use chance::{Candidates, SAMPLES, SEED, draw, seeded};
pub(super) use costs::{COSTS, Costs};
pub(super) use ranking::Ranking;

/// The pages in the full frames of `order`, each with its note.
pub(super) fn noted<N: Into<String>>(
    title: impl Into<String>,
    frames: Frames<'_>,
    order: impl Iterator<Item = FrameId>,
    note: impl Fn(FrameId) -> N,
) -> Section {
    let pages = order.filter_map(|frame| frames.page(frame).map(|page| (page, note(frame))));
    Section::new(title, pages.map(|(page, note)| Entry::new(page, note)))
}

/// The frames that hold a page.
pub(super) fn full(frames: Frames<'_>) -> impl Iterator<Item = FrameId> {
    (0..frames.count()).filter(move |&frame| frames.page(frame).is_some())
}

/// Checks that a policy's lists, one after the other, hold just the full frames.
pub(super) fn audit(
    frames: Frames<'_>,
    lists: impl Iterator<Item = FrameId>,
) -> Result<(), String> {
    let mut listed: Vec<FrameId> = lists.collect();
    listed.sort_unstable();
    ensure(listed.into_iter().eq(full(frames)), "the lists must hold each full frame once")
}

/// Fails with the `rule` unless it `holds`.
pub(super) fn ensure(holds: bool, rule: &str) -> Result<(), String> {
    holds.then_some(()).ok_or_else(|| rule.to_owned())
}

/// Ends a reason that calls `victim` the first in line, in case pins kept the true `first`.
pub(super) fn pins_aside(victim: FrameId, first: Option<FrameId>) -> &'static str {
    if first == Some(victim) { "" } else { ", pinned pages aside" }
}
