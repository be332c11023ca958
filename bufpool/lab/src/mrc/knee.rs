//! The size after which more memory buys little.

use super::Profile;

/// A curve that keeps this close to a straight line, as a share of its whole fall, has no knee.
const STRAIGHT: f64 = 0.1;

/// The size at which the curve lies furthest below the straight line between its ends. Beyond it, a
/// frame saves fewer misses than the average frame does.
pub(super) fn knee(profile: &Profile) -> Option<u64> {
    let all = profile.distinct_pages;
    let (most, least) = (profile.reading.requests, profile.misses(all));
    if least == most {
        return None;
    }
    // An estimate is not worth looking at more closely than a thousandth.
    let sizes = || profile.sizes(if profile.is_exact() { 0.0 } else { 0.001 });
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
