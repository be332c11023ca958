//! Walks the rows of data in a text, and checks that each fits its table.

use std::ops::Range;

use anyhow::{Context, Result, ensure};

use super::fields::{Separator, filled, shown};
use super::lines::{Lines, place, says_nothing};
use super::shape::{Kind, Shape};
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
    shape: &Shape,
    mut visit: impl FnMut(Record<'_>) -> Result<()>,
) -> Result<()> {
    let mut lines = Lines::new(input);
    let mut check = Check::new(shape);
    let (mut text, mut fields) = (Vec::new(), Vec::new());
    while let Some((number, line)) = lines.next()? {
        // Files that were joined repeat their header.
        let is_header = shape.header.as_ref().is_some_and(|header| header.text == line);
        if number < shape.rows[0].line || is_header || says_nothing(line) {
            continue;
        }
        text.clear();
        text.extend_from_slice(line);
        while !shape.separator.split(&text, &mut fields) {
            extend_to_quote(&mut text, &mut lines).with_context(|| place(number))?;
        }
        let record = Record { text: &text, fields: &fields };
        check
            .row(&record, lines.is_unfinished)
            .and_then(|()| visit(record))
            .with_context(|| place(number))?;
    }
    Ok(())
}

/// Adds the lines that a quoted field runs over.
#[cold]
fn extend_to_quote(text: &mut Vec<u8>, lines: &mut Lines<Input<'_>>) -> Result<()> {
    const OPEN: &str = "a quote is never closed";
    /// Each is split afresh from the start, so this bounds the work for a row.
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

struct Check {
    kind: Kind,
    width: usize,
    /// Under a header, and with a separator that keeps cells in place, last cells may be left out.
    may_be_short: bool,
    is_one_column: bool,
    last_width: usize,
}

impl Check {
    fn new(shape: &Shape) -> Self {
        Self {
            kind: shape.kind,
            width: if shape.kind == Kind::Arc { 4 } else { shape.width() },
            may_be_short: shape.header.is_some() && matches!(shape.separator, Separator::Byte(_)),
            is_one_column: shape.separator == Separator::Nothing,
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
            "{} is cut off: it has {found} of {width} values; mend it, or stop before it with --limit",
            shown(record.text)
        );
        ensure!(
            filled(record.fields) <= width,
            "{} has more than the {width} values of the other rows; quote any value that holds the \
             separator, or read every value as a page with --format text",
            shown(record.text)
        );
        let is_sum = !self.is_one_column && record.get(0).eq_ignore_ascii_case(b"total");
        ensure!(
            !is_sum,
            "a row of totals is no request; remove it, or stop before it with --limit"
        );
        self.last_width = found;
        Ok(())
    }
}
