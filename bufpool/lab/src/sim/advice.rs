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
    reads_ahead: bool,
) -> Option<String> {
    let misses = if reads_ahead { "reads" } else { "misses" };
    let online = policies.iter().zip(counts).filter(|(named, _)| named.policy.is_some());
    let mut ranking: Vec<(&str, f64)> =
        online.map(|(named, counts)| (named.name.as_str(), mean_reads(counts))).collect();
    ranking.sort_by(|a, b| a.1.total_cmp(&b.1));
    let &[(best, least), .., worst] = &ranking[..] else { return None };
    let gap = match least / mean_reads(optimum) - 1.0 {
        // The optimum reads nothing ahead, so it is no bound on the number of reads.
        _ if reads_ahead => String::new(),
        gap if gap < NOTICEABLE => ", and no policy could do noticeably better".to_owned(),
        gap => format!(", and {} more than the offline optimum", percent(gap)),
    };
    if worst.1 <= least * (1.0 + NOTICEABLE) {
        return Some(format!(
            "Pick any of these: their {misses} are within {} of each other{gap}.",
            percent(NOTICEABLE)
        ));
    }
    let lru =
        ranking.iter().find(|&&(name, reads)| name == "lru" && reads > least * (1.0 + NOTICEABLE));
    let (rival, more) = lru.copied().unwrap_or(worst);
    let over = if optimum.len() > 1 { "over these sizes " } else { "" };
    let mut advice = format!(
        "Pick `{best}`: {over}it has {} fewer {misses} than `{rival}`{gap}.",
        percent(1.0 - least / more)
    );
    let close = ranking[1..].iter().take_while(|(_, reads)| *reads <= least * (1.0 + NOTICEABLE));
    let close: Vec<String> = close.map(|(name, _)| format!("`{name}`")).collect();
    if !close.is_empty() {
        advice += &format!(
            " These are within {} of its {misses}: {}.",
            percent(NOTICEABLE),
            close.join(", ")
        );
    }
    Some(advice)
}

/// The geometric mean, which gives each pool size the same weight. Without read-ahead, each miss is
/// one read.
fn mean_reads(counts: &[Counts]) -> f64 {
    let logarithms = counts.iter().map(|counts| (counts.io.read_calls.max(1) as f64).ln());
    (logarithms.sum::<f64>() / counts.len() as f64).exp()
}

fn percent(share: f64) -> String {
    format!("{:.0}%", share * 100.0)
}
