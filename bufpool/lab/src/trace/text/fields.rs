//! Splits a line into fields.
//!
//! A CSV crate cannot do this, because real traces have padding around quotes, columns aligned with
//! runs of spaces, and comments at the ends of lines.

use std::ops::Range;

use super::typography::curly_quotes;
use crate::output::printable;

/// The bytes that can only be part of a value.
const IS_BARE: [bool; 256] = {
    let (mut table, mut byte) = ([false; 256], 0_u8);
    while byte.is_ascii() {
        table[byte as usize] = byte.is_ascii_alphanumeric() || matches!(byte, b'_' | b'.' | b'-');
        byte += 1;
    }
    table
};

/// What separates the fields of a line.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Separator {
    Byte(u8),
    /// A run of spaces and tabs.
    Blanks,
    /// A run of blanks, commas and semicolons.
    Any,
    /// The line is one field.
    Nothing,
}

impl Separator {
    /// The separators in the order in which they are tried. Commas and spaces come last, because
    /// they can also be part of a value.
    pub(super) const OF_TABLES: [Self; 5] =
        [Self::Byte(b'\t'), Self::Byte(b';'), Self::Byte(b'|'), Self::Byte(b','), Self::Blanks];

    #[inline]
    fn matches(self, byte: u8) -> bool {
        match self {
            Self::Byte(separator) => byte == separator,
            Self::Blanks => is_blank(byte),
            Self::Any => is_blank(byte) || matches!(byte, b',' | b';'),
            Self::Nothing => false,
        }
    }

    /// Whether `byte` is skipped in front of a field.
    #[inline]
    fn pads(self, byte: u8) -> bool {
        match self {
            Self::Byte(separator) => is_blank(byte) && byte != separator,
            Self::Any => self.matches(byte),
            Self::Blanks | Self::Nothing => is_blank(byte),
        }
    }

    /// Whether a comment at the end of the line starts here. `#7` and `#N/A` are values, and so is
    /// any `#word` in a cell of a table.
    #[inline]
    fn starts_comment(self, line: &[u8], at: usize) -> bool {
        let is_comment = match line[at..] {
            [b'#'] | [b'#', b' ', ..] | [b'/', b'/', b' ', ..] => true,
            [b'#', next, ..] => next.is_ascii_lowercase() && !matches!(self, Self::Byte(_)),
            _ => false,
        };
        is_comment && at > 0 && is_blank(line[at - 1])
    }

    /// Finds the fields of `line`, trimmed and unquoted. Returns false if a quote is left open.
    pub(super) fn split(self, line: &[u8], fields: &mut Vec<Range<usize>>) -> bool {
        self.split_bare(line, fields) || self.split_any(line, fields)
    }

    /// The fast path for most lines, which hold words and numbers with one separator between them.
    #[inline]
    fn split_bare(self, line: &[u8], fields: &mut Vec<Range<usize>>) -> bool {
        fields.clear();
        let mut start = 0;
        for (at, &byte) in line.iter().enumerate() {
            if !IS_BARE[usize::from(byte)] {
                if !self.matches(byte) || (at == start && self.pads(byte)) {
                    return false;
                }
                fields.push(start..at);
                start = at + 1;
            }
        }
        fields.push(start..line.len());
        start < line.len() || matches!(self, Self::Byte(_))
    }

    fn split_any(self, line: &[u8], fields: &mut Vec<Range<usize>>) -> bool {
        fields.clear();
        let skip = |from: usize, test: &dyn Fn(u8) -> bool| {
            from + line[from..].iter().take_while(|&&byte| test(byte)).count()
        };
        let mut at = 0;
        loop {
            at = skip(at, &|byte| self.pads(byte));
            if (at == line.len() && !matches!(self, Self::Byte(_))) || self.starts_comment(line, at)
            {
                return true;
            }
            let (mut field, mut end) = (at..at, at);
            if line.get(at) == Some(&b'"') {
                let Some(close) = closing_quote(line, at + 1) else { return false };
                (field, end) = (at + 1..close, close + 1);
            }
            let after_quote = end;
            while end < line.len() && !self.matches(line[end]) && !self.starts_comment(line, end) {
                end += 1;
            }
            // Text after the closing quote makes the quotes part of the value.
            if !line[after_quote..end].trim_ascii().is_empty() {
                field = at..end;
            }
            fields.push(trimmed(line, field));
            if end == line.len() || !self.matches(line[end]) {
                return true;
            }
            at = end + 1;
        }
    }

    /// The fields of `line` up to the last that is not empty.
    pub(super) fn fields(self, line: &[u8]) -> Vec<&[u8]> {
        let mut ranges = Vec::new();
        self.split(line, &mut ranges);
        ranges[..filled(&ranges)].iter().map(|range| &line[range.clone()]).collect()
    }
}

/// How many fields there are, up to the last that is not empty.
pub(super) fn filled(fields: &[Range<usize>]) -> usize {
    fields.iter().rposition(|field| !field.is_empty()).map_or(0, |last| last + 1)
}

fn is_blank(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t')
}

fn closing_quote(line: &[u8], mut from: usize) -> Option<usize> {
    loop {
        let quote = from + memchr::memchr(b'"', &line[from..])?;
        if line.get(quote + 1) != Some(&b'"') {
            return Some(quote);
        }
        from = quote + 2;
    }
}

#[inline]
fn trimmed(line: &[u8], field: Range<usize>) -> Range<usize> {
    let start = field.end - line[field.clone()].trim_ascii_start().len();
    let text = line[start..field.end].trim_ascii_end();
    let quote = if let [b'\'', .., b'\''] = text { 1 } else { curly_quotes(text).unwrap_or(0) };
    start + quote..start + text.len() - quote
}

/// Quotes a value for a message, with control characters escaped and a long value truncated.
pub(super) fn quoted(value: &[u8]) -> String {
    const LONGEST: usize = 60;
    let text = String::from_utf8_lossy(&value[..value.len().min(LONGEST)]);
    format!("`{}{}`", printable(&text), if value.len() > LONGEST { "..." } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_quick_split_agrees_with_the_full_one() {
        let mut random = fastrand::Rng::with_seed(1);
        let (mut quick, mut full) = (Vec::new(), Vec::new());
        for separator in
            Separator::OF_TABLES.into_iter().chain([Separator::Any, Separator::Nothing])
        {
            for _ in 0..5000 {
                let line: Vec<u8> = (0..random.usize(..7))
                    .map(|_| *random.choice(b"111aa-,,;|\t \"#").unwrap())
                    .collect();
                let is_closed = separator.split(&line, &mut quick);
                assert_eq!(is_closed, separator.split_any(&line, &mut full));
                assert_eq!(quick, full, "{separator:?} in {}", quoted(&line));
            }
        }
    }
}
