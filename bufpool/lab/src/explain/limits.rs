//! How much `explain` will show.

use crate::units::grouped;

// Every step is stored with its frames and the policy's lists. These limits are far above what
// anyone would read, and they keep a report within some tens of megabytes.
pub(super) const MAX_FRAMES: usize = 512;
pub(super) const MAX_TOTAL_STEPS: usize = 20_000;
pub(super) const MAX_PAGES_SHOWN: usize = 1_000_000;

/// The most steps in one script.
pub(super) const MAX_STEPS: usize = 5_000;

pub(super) fn limit_exceeded(limit: usize, what: &str) -> String {
    format!("explain shows at most {} {what}; use `bufpool sim` for more", grouped(limit as u64))
}

pub(super) fn too_many_steps() -> String {
    limit_exceeded(MAX_STEPS, "steps")
}
