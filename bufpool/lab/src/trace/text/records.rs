//! Walks the rows of data in a text, and checks that each fits its table.

use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::fields::{Separator, filled, quoted};
use super::layout::{Kind, Layout};
use super::lines::{Lines, is_ignorable, line_label};
use crate::trace::input::{Input, MAX_LINE};

/// The fields of one row.
pub(super) struct Record<'a> {
    text: &'a [u8],
    fields: &'a [Range<usize>],
}

impl<'a> Record<'a> {
    /// Empty if the row is too short.
    #[inline]
    pub(super) fn get(&self, index: usize) -> &'a [u8] {
        self.fields.get(index).map_or(&[], |field| &self.text[field.clone()])
    }

    /// Whether the row is one field, and not because of quotes.
    pub(super) fn is_whole_line(&self) -> bool {
        self.fields.len() == 1 && !self.text.trim_ascii_start().starts_with(b"\"")
    }

    pub(super) fn values(&self) -> impl Iterator<Item = &'a [u8]> {
        (0..self.fields.len()).map(|index| self.get(index))
    }
}

/// Passes each row of data to `visit`, and adds the line to its errors.
pub(super) fn each_record(
    input: Input<'_>,
    layout: &Layout,
    mut visit: impl FnMut(Record<'_>) -> Result<()>,
) -> Result<()> {
    let mut lines = Lines::new(input);
    let mut check = RowValidator::new(layout);
    let (mut text, mut fields) = (Vec::new(), Vec::new());
    while let Some((number, line)) = lines.next()? {
        // Concatenated files repeat their header.
        let is_header = layout.header.as_ref().is_some_and(|header| header.text == line);
        if number < layout.rows[0].line || is_header || is_ignorable(line) {
            continue;
        }
        text.clear();
        text.extend_from_slice(line);
        while !layout.separator.split(&text, &mut fields) {
            extend_to_quote(&mut text, &mut lines).with_context(|| line_label(number))?;
        }
        let record = Record { text: &text, fields: &fields };
        check
            .row(&record, lines.is_unfinished)
            .and_then(|()| visit(record))
            .with_context(|| line_label(number))?;
    }
    Ok(())
}

/// Appends the further lines that a quoted field spans.
#[cold]
fn extend_to_quote(text: &mut Vec<u8>, lines: &mut Lines<Input<'_>>) -> Result<()> {
    const OPEN: &str = "a quote is never closed";
    /// The row is split again after each line with a quote, so this limit bounds the work per row.
    const MAX_QUOTES: usize = 1000;
    ensure!(memchr::memchr_iter(b'"', text).count() <= MAX_QUOTES, OPEN);
    loop {
        let (_, line) = lines.next()?.context(OPEN)?;
        ensure!(text.len() + line.len() < MAX_LINE, OPEN);
        text.push(b'\n');
        text.extend_from_slice(line);
        if line.contains(&b'"') {
            return Ok(());
        }
    }
}

struct RowValidator {
    kind: Kind,
    width: usize,
    /// Whether trailing cells may be omitted. That needs a header and a single-byte separator.
    may_be_short: bool,
    is_one_column: bool,
    last_width: usize,
}

impl RowValidator {
    fn new(layout: &Layout) -> Self {
        Self {
            kind: layout.kind,
            width: if layout.kind == Kind::Arc { 4 } else { layout.width() },
            may_be_short: layout.header.is_some() && matches!(layout.separator, Separator::Byte(_)),
            is_one_column: layout.separator == Separator::Nothing,
            last_width: 0,
        }
    }

    #[inline]
    fn row(&mut self, record: &Record<'_>, is_unfinished: bool) -> Result<()> {
        if self.kind == Kind::List {
            return Ok(());
        }
        let (found, width) = (record.fields.len(), self.width);
        let is_short =
            found < width && (!self.may_be_short || is_unfinished && found < self.last_width);
        ensure!(
            !is_short,
            "{} is truncated: it has {found} of {width} values; repair it, or stop before it with --limit",
            quoted(record.text)
        );
        ensure!(
            filled(record.fields) <= width,
            "{} has more than the {width} values of the other rows; quote any value that holds the \
             separator, or read every value as a page with --format text",
            quoted(record.text)
        );
        let is_sum = !self.is_one_column && record.get(0).eq_ignore_ascii_case(b"total");
        ensure!(
            !is_sum,
            "a row of totals is not a request; remove it, or stop before it with --limit"
        );
        self.last_width = found;
        Ok(())
    }
}
