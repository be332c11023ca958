//! Describing.

use crate::policy::replacer::{Entry, FrameId, Frames, Section};

/// The pages in the `listed` frames, each with a note.
pub(crate) fn section(
    title: impl Into<String>,
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
    note: impl Fn(FrameId) -> String,
) -> Section {
    let entry = |frame| Some(Entry::new(frames.page(frame)?, note(frame)));
    Section::new(title, listed.into_iter().filter_map(entry))
}
