//! What the policies share in listing and checking their state.

use super::{Entry, FrameId, Frames, Load, Replacer, Section, Source};

/// The pages in the `listed` frames, each with a note.
pub(super) fn section(
    title: impl Into<String>,
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
    note: impl Fn(FrameId) -> String,
) -> Section {
    let entry = |frame| Some(Entry::new(frames.page(frame)?, note(frame)));
    Section::new(title, listed.into_iter().filter_map(entry))
}

/// Checks that `listed` names each full frame once, and no other.
pub(super) fn check_listed(
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
) -> Result<(), String> {
    let mut times = vec![0; frames.count()];
    listed.into_iter().for_each(|frame| times[frame] += 1);
    for (frame, times) in times.into_iter().enumerate() {
        let expected = usize::from(frames.page(frame).is_some());
        if times != expected {
            return Err(format!("frame {frame} is on the books {times} times, not {expected}"));
        }
    }
    Ok(())
}

/// Names the `invariant` if it does not hold.
pub(super) fn check(holds: bool, invariant: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("it is not true that {invariant}")) }
}

/// Passes `victims` to `visit` until that has had enough.
pub(super) fn offer(
    victims: impl IntoIterator<Item = FrameId>,
    visit: &mut dyn FnMut(FrameId) -> bool,
) {
    _ = victims.into_iter().all(visit);
}

/// Treats the first use of a page that was read ahead as its real arrival, ghost and all.
pub(super) fn arrive_again(policy: &mut impl Replacer, frames: Frames<'_>, frame: FrameId) {
    if let Some(page) = frames.page(frame) {
        policy.on_remove(frames, frame);
        policy.on_load(frames, frame, Load { page, source: Source::Request });
    }
}
