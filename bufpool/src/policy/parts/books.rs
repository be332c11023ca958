//! Small steps that the policies share in keeping, listing and checking their books.

use crate::policy::{Entry, FrameId, Frames, Ghosts, Load, Section, Source};

/// The pages in the `listed` frames, each with a note.
pub(in crate::policy) fn section(
    title: impl Into<String>,
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
    note: impl Fn(FrameId) -> String,
) -> Section {
    let entry = |frame| Some(Entry::new(frames.page(frame)?, note(frame)));
    Section::new(title, listed.into_iter().filter_map(entry))
}

/// Checks that `listed` names each full frame once, and no other.
pub(in crate::policy) fn check_listed(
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
pub(in crate::policy) fn check(holds: bool, invariant: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("it is not true that {invariant}")) }
}

/// Passes `victims` to `visit` until that has had enough.
pub(in crate::policy) fn visit_victims(
    victims: impl IntoIterator<Item = FrameId>,
    visit: &mut dyn FnMut(FrameId) -> bool,
) {
    _ = victims.into_iter().all(visit);
}

/// The `candidates` that are likely victims. It ends at a long run of others, since a hint is
/// not worth a walk over a whole pool of hot pages while misses wait.
pub(in crate::policy) fn filter_bounded(
    mut candidates: impl Iterator<Item = FrameId>,
    is_likely: impl Fn(FrameId) -> bool,
) -> impl Iterator<Item = FrameId> {
    /// A few microseconds of looking.
    const LONGEST_RUN: usize = 1024;
    std::iter::from_fn(move || {
        candidates.by_ref().take(LONGEST_RUN).find(|&frame| is_likely(frame))
    })
}

/// So many `percent` of `frames`, rounded down.
pub(in crate::policy) fn percent_of(frames: usize, percent: u64) -> usize {
    (frames as u64 * percent / 100) as usize
}

/// Forgets the ghost of a page that is coming back on request, and says whether it had one.
///
/// An eviction calls this first, since the ghost that it adds might push that one out.
pub(in crate::policy) fn recall(ghosts: &mut Ghosts, load: Load) -> bool {
    load.source == Source::Request && ghosts.remove(load.page).is_some()
}

/// Makes a ghost of the page that is leaving `frame`, and gives its slot.
pub(in crate::policy) fn remember(
    ghosts: &mut Ghosts,
    frames: Frames<'_>,
    frame: FrameId,
) -> Option<usize> {
    ghosts.insert(frames.page(frame)?)
}

/// Checks that no page is both resident and a ghost.
pub(in crate::policy) fn check_ghosts(frames: Frames<'_>, ghosts: &Ghosts) -> Result<(), String> {
    let mut resident = (0..frames.count()).filter_map(|frame| frames.page(frame));
    check(!resident.any(|page| ghosts.contains(page)), "no resident page has a ghost")
}
