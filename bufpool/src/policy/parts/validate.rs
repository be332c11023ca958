//! Helpers for [`Replacer::validate`](crate::policy::Replacer::validate).

use super::ghosts::Ghosts;
use crate::policy::replacer::{FrameId, Frames};

/// Returns an error that names the `invariant` if it does not hold.
pub(crate) fn check(holds: bool, invariant: &str) -> Result<(), String> {
    if holds { Ok(()) } else { Err(format!("it is not true that {invariant}")) }
}

/// Checks that `listed` contains each occupied frame exactly once, and no empty frame.
pub(crate) fn check_listed(
    frames: Frames<'_>,
    listed: impl IntoIterator<Item = FrameId>,
) -> Result<(), String> {
    let mut times = vec![0; frames.count()];
    listed.into_iter().for_each(|frame| times[frame] += 1);
    for (frame, times) in times.into_iter().enumerate() {
        let expected = usize::from(frames.page(frame).is_some());
        if times != expected {
            return Err(format!("frame {frame} is listed {times} times, not {expected}"));
        }
    }
    Ok(())
}

/// Checks that no page is both resident and a ghost.
pub(crate) fn check_ghosts(frames: Frames<'_>, ghosts: &Ghosts) -> Result<(), String> {
    let mut resident = (0..frames.count()).filter_map(|frame| frames.page(frame));
    check(!resident.any(|page| ghosts.contains(page)), "no resident page has a ghost")
}
