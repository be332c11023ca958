//! The advice on which policy to choose.

use crate::replay::{Counts, NamedPolicy};

/// A smaller difference in misses is not worth a change of policy.
const NOTICEABLE: f64 = 0.01;

/// Compares the policies' counts, which are at the same sizes. Returns `None` unless there are at
/// least two policies besides the optimum.
pub(super) fn advice(
    policies: &[NamedPolicy],
    counts: &[Vec<Counts>],
    optimum: &[Counts],
) -> Option<String> {
    let online = policies.iter().zip(counts).filter(|(named, _)| named.policy.is_some());
    let mut ranking: Vec<(&str, f64)> =
        online.map(|(named, counts)| (named.name.as_str(), mean_misses(counts))).collect();
    ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
    let &[(best, least), .., worst] = &ranking[..] else { return None };
    let gap = match least / mean_misses(optimum) - 1.0 {
        gap if gap < NOTICEABLE => "no policy could do noticeably better".to_owned(),
        gap => format!("{} more than the offline optimum", percent(gap)),
    };
    if worst.1 <= least * (1.0 + NOTICEABLE) {
        return Some(format!(
            "Pick any of these: their misses are within {} of each other, and {gap}.",
            percent(NOTICEABLE)
        ));
    }
    let lru = ranking
        .iter()
        .find(|&&(name, misses)| name == "lru" && misses > least * (1.0 + NOTICEABLE));
    let (rival, more) = lru.copied().unwrap_or(worst);
    let over = if optimum.len() > 1 { "over these sizes " } else { "" };
    let mut advice = format!(
        "Pick `{best}`: {over}it has {} fewer misses than `{rival}`, and {gap}.",
        percent(1.0 - least / more)
    );
    let close = ranking[1..].iter().take_while(|(_, misses)| *misses <= least * (1.0 + NOTICEABLE));
    let close: Vec<String> = close.map(|(name, _)| format!("`{name}`")).collect();
    if !close.is_empty() {
        advice += &format!(
            " These are within {} of its misses: {}.",
            percent(NOTICEABLE),
            close.join(", ")
        );
    }
    Some(advice)
}

/// The geometric mean, which gives each pool size the same weight.
fn mean_misses(counts: &[Counts]) -> f64 {
    let logarithms = counts.iter().map(|counts| (counts.misses.max(1) as f64).ln());
    (logarithms.sum::<f64>() / counts.len() as f64).exp()
}

fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}
