//! A helper for [`Replacer::describe`](crate::policy::Replacer::describe).

use crate::policy::replacer::{Entry, FrameId, Frames, Section};

/// A section that lists the pages in the `listed` frames, each with a note. Empty frames are left
/// out.
pub(crate) fn section(
    title: impl Into<String>,
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
    note: impl Fn(FrameId) -> String,
) -> Section {
    let entry = |frame| Some(Entry::new(frames.page(frame)?, note(frame)));
    Section::new(title, listed.into_iter().filter_map(entry))
}
