//! Finds the knee of a miss-ratio curve, beyond which more memory saves few misses, and any cliff.

use super::profile::Profile;

/// A curve has no knee if it stays this close to a straight line, as a share of its total drop.
const STRAIGHT: f64 = 0.1;

/// A cliff is a drop of at least this much in the miss ratio, within a tenth of the pool size.
const CLIFF_HEIGHT: f64 = 0.05;

/// The relative distance between the sizes that are examined on a sampled curve, or for a cliff.
const STEP: f64 = 0.001;

/// The size at which the curve lies furthest below the straight line between its ends. Beyond it, a
/// frame saves fewer misses than the average frame does.
pub(super) fn knee(profile: &Profile) -> Option<u64> {
    let all = profile.distinct_pages;
    let (most, least) = (profile.summary.requests, profile.misses(all));
    if least == most {
        return None;
    }

    let sizes = || profile.sizes(if profile.is_exact() { 0.0 } else { STEP });
    let saved = |frames| (most - profile.misses(frames)) as f64 / (most - least) as f64;
    let lead = |frames| saved(frames) - frames as f64 / all as f64;
    let furthest = sizes().max_by(|&a, &b| lead(a).total_cmp(&lead(b)))?;
    // A loop over all the pages keeps the curve above the line, until it drops at the very end.
    let ends_in_cliff = || sizes().any(|frames| lead(frames) < -STRAIGHT);
    if lead(furthest) > STRAIGHT {
        return Some(furthest);
    }
    sizes().find(|&frames| saved(frames) >= 1.0 - STRAIGHT / 10.0).filter(|_| ends_in_cliff())
}

/// The size, well past the knee, at which the curve drops steeply. That happens when a loop starts
/// to fit in the pool.
pub(super) fn cliff(profile: &Profile, knee: u64) -> Option<u64> {
    let sizes = || profile.sizes(STEP).filter(|&frames| frames > knee * 2);
    let drop = |frames| profile.miss_ratio(before_cliff(frames)) - profile.miss_ratio(frames);
    let highest = sizes().map(drop).max_by(f64::total_cmp).filter(|&drop| drop >= CLIFF_HEIGHT)?;
    // The drop stays about the same for sizes up to a tenth past the cliff, so take the first.
    sizes().find(|&frames| drop(frames) >= highest * 0.95)
}

/// A size just short of a cliff at `frames`.
pub(super) fn before_cliff(frames: u64) -> u64 {
    frames - frames / 10
}
