//! The names of pages, and ranges of them.

use crate::explain::limits::{MAX_STEPS, too_many_steps};

/// A name has to fit in the picture of a frame.
const MAX_NAME: usize = 40;

/// The pages that `word` stands for: one, or a range.
pub(super) fn names(word: &str) -> Result<Vec<String>, String> {
    if word.chars().count() > MAX_NAME || word.contains(char::is_control) {
        return Err(format!(
            "a page's name must be at most {MAX_NAME} printable characters, but {} is not",
            quoted(word)
        ));
    }
    if let Some((first, last)) = word.split_once("..") {
        let advice = || Err(format!("{word:?} is not a range; write 1..9, a..f or s1..s9"));
        return range(first, last.trim_start_matches(['.', '='])).unwrap_or_else(advice);
    }
    let mut parts = word.split('-');
    if parts.next().zip(parts.next()).is_some_and(|(first, last)| range(first, last).is_some())
        || word.contains("->")
    {
        return Err(format!(
            "{word:?} is ambiguous; write a range as 1..9, and put spaces between pages"
        ));
    }
    Ok(vec![word.to_owned()])
}

/// The names from `first` to `last`, both included, if they make a range.
fn range(first: &str, last: &str) -> Option<Result<Vec<String>, String>> {
    if let (&[from], &[to]) = (first.as_bytes(), last.as_bytes())
        && [b'a'..=b'z', b'A'..=b'Z'].iter().any(|case| case.contains(&from) && case.contains(&to))
    {
        let letters = counting(from.into(), to.into()).map(|letter| char::from(letter as u8));
        return Some(Ok(letters.map(String::from).collect()));
    }
    let prefix = first.trim_end_matches(|c: char| c.is_ascii_digit());
    let digits = &first[prefix.len()..];
    let (from, to): (u64, u64) =
        (digits.parse().ok()?, last.strip_prefix(prefix).unwrap_or(last).parse().ok()?);
    if from.abs_diff(to) >= MAX_STEPS as u64 {
        return Some(Err(too_many_steps()));
    }
    let width = if digits.starts_with('0') { digits.len() } else { 0 };
    Some(Ok(counting(from, to).map(|number| format!("{prefix}{number:0width$}")).collect()))
}

/// Counts up or down.
fn counting(from: u64, to: u64) -> impl Iterator<Item = u64> {
    (0..=from.abs_diff(to)).map(move |step| if from < to { from + step } else { from - step })
}

/// The number that `name` spells, so that 7, 007 and 0x7 are one page.
pub(super) fn number(name: &str) -> Option<u64> {
    match name.strip_prefix("0x").or_else(|| name.strip_prefix("0X")) {
        Some(digits) => u64::from_str_radix(digits, 16).ok(),
        // A list copied from a book may end in a full stop.
        None => name.strip_suffix('.').unwrap_or(name).parse().ok(),
    }
}

pub(super) fn quoted(word: &str) -> String {
    format!("{:?}", word.chars().take(MAX_NAME).collect::<String>())
}
