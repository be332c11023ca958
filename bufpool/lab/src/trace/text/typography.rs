//! Undoes what word processors, web pages and input methods do to typed text.

use std::borrow::Cow;

/// A value's characters. If it is not UTF-8 it is taken for Latin-1, in which a code page's letters
/// stay letters, and the no-break space is the same byte as in the other Western code pages.
pub(super) fn characters(value: &[u8]) -> Cow<'_, str> {
    let latin_1 = |_| value.iter().map(|&byte| char::from(byte)).collect();
    std::str::from_utf8(value).map_or_else(latin_1, Cow::Borrowed)
}

/// Removes invisible marks from `line`, and replaces look-alikes of spaces and separators by their
/// ASCII forms.
pub(super) fn plain(line: &str) -> String {
    let is_invisible =
        |c| matches!(c, '\u{ad}' | '\u{200b}' | '\u{200e}' | '\u{200f}' | '\u{2060}' | '\u{feff}');
    let mut line = line.replace(is_invisible, "");
    // Next to non-ASCII letters or to other separators, a full-width comma is part of a value.
    if !line.contains(|c: char| matches!(c, ',' | ';' | '\t') || is_non_ascii_letter(c)) {
        line = line.replace(['，', '、'], ",").replace('；', ";");
    }
    let is_in_word = |c: char| c.is_alphanumeric() || is_unicode_space(c);
    line.split_inclusive(|c| !is_in_word(c))
        .map(|piece| {
            let word = piece.trim_end_matches(|c| !is_in_word(c)).replace(is_unicode_space, " ");
            // Here the space is a thousands separator, as in `1 000`.
            if is_grouped(word.trim(), ' ') {
                piece.to_owned()
            } else {
                piece.replace(is_unicode_space, " ")
            }
        })
        .collect()
}

/// Whether `text` is digits in groups of three, or in Indian grouping, with `mark` between groups.
pub(super) fn is_grouped(text: &str, mark: char) -> bool {
    let groups: Vec<&str> = text.split(mark).collect();
    let [first, middle @ .., last] = &groups[..] else { return false };
    let all_are = |length| middle.iter().all(|group| group.len() == length);
    ".,_' \u{2019}".contains(mark)
        && groups.iter().all(|group| group.bytes().all(|byte| byte.is_ascii_digit()))
        && (1..=3).contains(&first.len())
        && !first.starts_with('0')
        && (all_are(3) || (mark == ',' && all_are(2)))
        && last.len() == 3
}

/// The length of each of the curly quotes around `value`, if it has them.
pub(super) fn curly_quotes(value: &[u8]) -> Option<usize> {
    match value {
        // U+2018 to U+201F, in UTF-8.
        [0xe2, 0x80, 0x98..=0x9f, .., 0xe2, 0x80, 0x98..=0x9f] => Some(3),
        _ => None,
    }
}

/// Whether `value` holds a control character, or a line end other than those that end lines here.
pub(super) fn has_control(value: &[u8]) -> bool {
    let has_line_end = |text: &str| text.contains(LINE_ENDS);
    value.iter().any(|&byte| byte < b' ' && byte != b'\t')
        || (!value.is_ascii() && std::str::from_utf8(value).is_ok_and(has_line_end))
}

const LINE_ENDS: [char; 3] = ['\u{85}', '\u{2028}', '\u{2029}'];

fn is_unicode_space(c: char) -> bool {
    c.is_whitespace() && !c.is_ascii() && !LINE_ENDS.contains(&c)
}

fn is_non_ascii_letter(c: char) -> bool {
    c.is_alphabetic() && !c.is_ascii()
}
