//! How much `explain` will show.

use crate::units::grouped;

// Every step is kept with its frames and the policy's lists. These limits are far above what anyone
// reads through, and keep a report within some tens of megabytes.
pub(super) const MAX_FRAMES: usize = 512;
pub(super) const MAX_TOTAL_STEPS: usize = 20_000;
pub(super) const MAX_PAGES_SHOWN: usize = 1_000_000;

/// Far more than anyone steps through.
pub(super) const MAX_STEPS: usize = 5_000;

pub(super) fn limit_exceeded(limit: usize, what: &str) -> String {
    format!("explain shows at most {} {what}; use `bufpool sim` for more", grouped(limit as u64))
}

pub(super) fn too_many_steps() -> String {
    limit_exceeded(MAX_STEPS, "steps")
}
