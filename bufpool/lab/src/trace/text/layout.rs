//! Detects from the first lines whether text is a list of pages, an ARC trace or a table, and where
//! its data starts. Ambiguous input is rejected.

use anyhow::{Result, bail, ensure};

use super::fields::{Separator, quoted};
use super::headings::{is_heading, is_lone_heading, is_page_heading};
use super::lines::{Lines, is_ignorable, line_label};
use super::number::{NumberParser, is_number};
use super::typography::is_grouped;
use super::values::{keyword, plain_action};
use crate::trace::input::Input;
use crate::trace::options::{Format, ReadOptions};
use crate::usage::usage;

/// Enough rows that a few unusual ones do not change a majority.
const SAMPLE_ROWS: usize = 500;

/// The most lines in a title. A longer preamble needs `--skip-lines`.
const MAX_TITLE: usize = 30;

/// A line that is not blank, a comment or otherwise ignorable.
#[derive(Clone)]
pub(super) struct Row {
    pub(super) line: u64,
    pub(super) text: Vec<u8>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    /// Every value is a page.
    List,
    Arc,
    Table,
}

pub(super) struct Layout {
    pub(super) kind: Kind,
    pub(super) separator: Separator,
    pub(super) header: Option<Row>,
    /// The first rows of data. There is at least one.
    pub(super) rows: Vec<Row>,
    /// A note for the user, if lines were skipped as a title although no known header follows them.
    pub(super) note: Option<String>,
}

impl Layout {
    pub(super) fn of(input: &Input<'_>, options: &ReadOptions) -> Result<Self> {
        let mut rows = sample(input, options)?;
        let known = known_header(&rows, options);
        let above = known.map_or_else(|| title_length(&rows, options), |(index, _)| index + 1);
        let mut title: Vec<Row> = rows.drain(..above).collect();
        let Some(first) = rows.first() else {
            ensure!(!input.is_long(), "there is no request in the first MiB; remove that part");
            bail!("the trace is empty: it holds no requests");
        };
        ensure!(
            options.names || !matches!(first.text.trim_ascii(), [b'{' | b'[' | b'<', ..]),
            "{}: JSON and markup are not supported; write the pages without brackets, or give --names if \
             the brackets belong to their names",
            line_label(first.line)
        );
        let note = title.first().filter(|_| known.is_none()).map(|title| {
            format!(
                "{} is skipped as a title; the requests start at {}",
                quoted(&title.text),
                line_label(first.line)
            )
        });
        let separator =
            known.map_or_else(|| usual_separator(&rows, options), |(_, separator)| separator);
        let heads_columns = |row: &Row| {
            rows.len() > 1 && separator.fields(&row.text).len() == usual_width(&rows, separator)
        };
        let header = title.pop().filter(|row| known.is_some() || heads_columns(row));
        let kind = kind(header.as_ref(), &rows, separator, options)?;
        let separator = if kind == Kind::List { Separator::Any } else { separator };
        Ok(Self { kind, separator, header, rows, note })
    }

    /// The header's fields, if there is one.
    pub(super) fn headings(&self) -> Vec<&[u8]> {
        self.header.as_ref().map_or(Vec::new(), |row| self.separator.fields(&row.text))
    }

    /// The number of columns.
    pub(super) fn width(&self) -> usize {
        match self.header {
            Some(_) => self.headings().len(),
            None => usual_width(&self.rows, self.separator),
        }
    }

    /// The first values of a column, leaving out the empty ones.
    pub(super) fn column(&self, index: usize) -> Vec<&[u8]> {
        let values =
            self.rows.iter().filter_map(|row| self.separator.fields(&row.text).get(index).copied());
        values.filter(|value| !value.is_empty()).collect()
    }
}

fn sample(input: &Input<'_>, options: &ReadOptions) -> Result<Vec<Row>> {
    let mut lines = Lines::new(input.head());
    let mut rows = Vec::new();
    while rows.len() < SAMPLE_ROWS {
        let Some((line, text)) = lines.next()? else { break };
        // Excel's `sep=;` only repeats what the rows show.
        let is_hint =
            rows.is_empty() && text.len() <= 7 && keyword(text) == "sep" && text.contains(&b'=');
        if line > options.skip_lines.unwrap_or(0) && !is_ignorable(text) && !is_hint {
            let row = Row { line, text: text.to_vec() };
            // The head may end in the middle of a line.
            if !(lines.is_unfinished && input.is_long()) {
                rows.push(row);
            }
        }
    }
    Ok(rows)
}

/// The row that names the column of pages, and the separator under which it does.
fn known_header(rows: &[Row], options: &ReadOptions) -> Option<(usize, Separator)> {
    let is_data = |row: &Row| Separator::Any.fields(&row.text).iter().all(|field| is_number(field));
    let candidates = rows.iter().take(MAX_TITLE).take_while(|row| !is_data(row)).count();
    let mut best = None;
    for separator in Separator::OF_TABLES.into_iter().chain([Separator::Nothing]) {
        for index in 0..candidates {
            let known = known_headings(rows, index, separator, options);
            if known > best.map_or(0, |(most, _)| most) {
                best = Some((known, (index, separator)));
            }
        }
    }
    best.map(|(_, header)| header)
}

/// How many headings of `rows[index]` are known, or 0 if it cannot be the header of what follows.
fn known_headings(
    rows: &[Row],
    index: usize,
    separator: Separator,
    options: &ReadOptions,
) -> usize {
    let headings = separator.fields(&rows[index].text);
    let is_asked = |heading: &[u8]| {
        options.address_column().is_some_and(|asked| keyword(asked.as_bytes()) == keyword(heading))
    };
    if separator == Separator::Nothing
        && index == 0
        && headings.iter().any(|heading| is_lone_heading(heading))
    {
        return 1;
    }
    let known = headings.iter().filter(|heading| is_asked(heading) || is_heading(heading)).count();
    if known == 0 || headings.iter().any(|heading| is_number(heading)) {
        return 0;
    }
    let below = &rows[index + 1..];
    let names_pages = headings.iter().any(|heading| is_asked(heading) || is_page_heading(heading));
    let fits = match separator {
        // In a list of named pages, one page may well be called `block`.
        Separator::Nothing => names_pages && rows[..index].iter().all(|row| words(row) > 1),
        _ if headings.len() < 2 => false,
        _ if below.is_empty() => names_pages && known * 2 >= headings.len(),
        Separator::Byte(_) => {
            (names_pages || known > 1)
                && (2..=headings.len()).contains(&usual_width(below, separator))
        }
        _ => (names_pages || known > 1) && usual_width(below, separator) == headings.len(),
    };
    if fits { known } else { 0 }
}

/// How many of a row's values are not numbers.
fn words(row: &Row) -> usize {
    Separator::Any.fields(&row.text).iter().filter(|field| !is_number(field)).count()
}

/// Whether `row` has a word of three letters, unlike a mistyped number, `N/A` or a page called `a`.
fn has_long_word(row: &Row) -> bool {
    row.text.split(|byte| byte.is_ascii() && !byte.is_ascii_alphabetic()).any(|run| run.len() >= 3)
}

/// The number of title rows at the top, which have more words than the rows of data below them.
fn title_length(rows: &[Row], options: &ReadOptions) -> usize {
    let later = &rows[(rows.len() / 2).max(rows.len().saturating_sub(1).min(2))..];
    let has_number = |row: &Row| words(row) < Separator::Any.fields(&row.text).len();
    if options.names {
        return 0;
    }
    if later.iter().filter(|row| has_number(row)).count() * 2 <= later.len() {
        // Above a list of names, a title is recognised only if it has several words and each name
        // one.
        let is_sentence = |row: &&Row| words(row) > 1 && has_long_word(row);
        let length = rows.iter().take(MAX_TITLE).take_while(is_sentence).count();
        let names = &rows[length..];
        return if names.len() > 2 && names.iter().all(|row| words(row) == 1) { length } else { 0 };
    }
    let usual_words = later.iter().filter(|row| has_number(row)).map(words).max().unwrap_or(0);
    let is_title = |row: &Row| {
        let is_missing =
            matches!(keyword(&row.text).as_str(), "nan" | "null" | "inf" | "ref" | "value");
        words(row) > usual_words && has_long_word(row) && !is_missing
    };
    rows.iter().take(MAX_TITLE).position(|row| !is_title(row)).unwrap_or(0)
}

fn usual_separator(rows: &[Row], options: &ReadOptions) -> Separator {
    let groups_digits = |separator| {
        separator == Separator::Byte(b',')
            && options.thousands.as_deref() == Some(",")
            && rows.iter().all(is_one_number)
    };
    let splits_rows =
        |&separator: &Separator| usual_width(rows, separator) > 1 && !groups_digits(separator);
    Separator::OF_TABLES.into_iter().find(splits_rows).unwrap_or(Separator::Nothing)
}

fn is_one_number(row: &Row) -> bool {
    let text = row.text.trim_ascii();
    text.iter().all(u8::is_ascii_digit) || is_grouped(&String::from_utf8_lossy(text), ',')
}

/// The median number of fields in a row.
fn usual_width(rows: &[Row], separator: Separator) -> usize {
    let mut widths: Vec<usize> = rows.iter().map(|row| separator.fields(&row.text).len()).collect();
    widths.sort_unstable();
    widths.get(widths.len() / 2).copied().unwrap_or(0)
}

fn kind(
    header: Option<&Row>,
    rows: &[Row],
    separator: Separator,
    options: &ReadOptions,
) -> Result<Kind> {
    let first = Separator::Any.fields(&rows[0].text);
    let is_request = first.iter().any(|value| plain_action(value).is_some())
        && first.iter().any(|value| is_number(value));
    let is_one_line = rows.len() == 1 && !is_request;
    Ok(match options.format {
        Some(format @ (Format::Text | Format::Arc)) if options.names_a_column() => {
            bail!(usage(format!("{format} has no columns to choose from; try --format csv")))
        }
        Some(Format::Text) => {
            if let Some(header) = header.filter(|_| separator != Separator::Nothing) {
                bail!(
                    "{}: {} is the header of a table; leave out --format text",
                    line_label(header.line),
                    quoted(&header.text)
                );
            }
            if options.thousands.is_some() && rows.iter().all(is_one_number) {
                Kind::Table
            } else {
                Kind::List
            }
        }
        Some(Format::Arc) => Kind::Arc,
        Some(_) => Kind::Table,
        None if options.names_a_column() => Kind::Table,
        None if is_one_line && (header.is_none() || separator == Separator::Nothing) => Kind::List,
        None if header.is_none() && is_arc(rows, separator) => Kind::Arc,
        None => Kind::Table,
    })
}

/// Whether each row has four numbers: a start, a count, a zero, and a serial number that stays the
/// same or rises by one.
fn is_arc(rows: &[Row], separator: Separator) -> bool {
    let numbers = |row: &Row| -> Option<[u64; 4]> {
        let fields = separator.fields(&row.text).into_iter();
        let numbers: Option<Vec<u64>> =
            fields.map(|field| NumberParser::default().parse(field).ok()).collect();
        numbers?.try_into().ok()
    };
    let records: Vec<[u64; 4]> = rows.iter().map_while(numbers).collect();
    // The last row may be truncated, which the reader will report.
    records.len() >= 2.max(rows.len() - 1)
        && records.iter().all(|&[_, count, ignored, _]| count > 0 && ignored == 0)
        && records.windows(2).all(|pair| pair[1][3].wrapping_sub(pair[0][3]) <= 1)
        && (separator == Separator::Blanks || records[0][3] != records[1][3])
}
