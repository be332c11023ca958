//! Traces that are text: lists of pages, tables, and the ARC format.

mod columns;
mod fields;
mod lines;
mod number;
mod records;
mod shape;
mod typography;
mod values;

use std::io::Read;

use anyhow::{Context, Result, ensure};

pub use self::lines::MAX_LINE;

use self::columns::{Columns, Headings};
use self::fields::{Separator, shown};
use self::records::{Record, each_record};
use self::shape::{Kind, Shape};
use self::values::Keys;
use super::input::Input;
use super::sink::Sink;
use super::{Action, ReadOptions, Request, Strategy};

pub(super) fn read(input: Input<'_>, options: &ReadOptions, sink: &mut Sink<'_>) -> Result<()> {
    let shape = Shape::of(&input, options)?;
    sink.reading.notes.extend(shape.note.clone());
    match shape.kind {
        Kind::List => read_list(input, &shape, options, sink),
        Kind::Arc => read_arc(input, &shape, options, sink),
        Kind::Table => {
            let mut table = TableReader::new(&shape, options)?;
            sink.reading.read_as = table.columns.describe(&shape, options);
            let outcome = each_record(input, &shape, |record| table.read(&record, sink));
            sink.reading
                .notes
                .extend(table.files.iter().chain([&table.places]).flat_map(Keys::notes));
            outcome
        }
    }
}

fn read_list(
    input: Input<'_>,
    shape: &Shape,
    options: &ReadOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    sink.reading.read_as = "text".to_owned();
    let sample: Vec<&[u8]> =
        shape.rows.iter().flat_map(|row| Separator::Any.fields(&row.text)).collect();
    let mut pages = Keys::numbers_or_names("page", &sample, options);
    let outcome = each_record(input, shape, |record| {
        record.values().try_for_each(|value| sink.push(Request::read(pages.parse(value)?)))
    });
    sink.reading.notes.extend(pages.notes());
    outcome
}

fn read_arc(
    input: Input<'_>,
    shape: &Shape,
    options: &ReadOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    sink.reading.read_as = "arc".to_owned();
    let mut starts = Keys::numbers("start", &shape.column(0), options);
    let mut counts = Keys::numbers("count", &shape.column(1), options);
    each_record(input, shape, |record| {
        sink.push_run(Request::read(starts.parse(record.get(0))?), counts.parse(record.get(1))?)
    })
}

struct TableReader {
    columns: Columns,
    places: Keys,
    files: Vec<Keys>,
    sizes: Keys,
    rings: Keys,
    splits_blocks: bool,
    /// Whether a line is one value by default only, so that a separator in it is a surprise.
    wants_lone_values: bool,
}

impl TableReader {
    fn new(shape: &Shape, options: &ReadOptions) -> Result<Self> {
        let columns = Columns::of(shape, options)?;
        let sample = |index: Option<usize>| index.map_or(Vec::new(), |index| shape.column(index));
        let splits_blocks = options.offset_column.is_some();
        let places = match sample(Some(columns.place)) {
            offsets if splits_blocks => Keys::numbers("offset", &offsets, options),
            pages => Keys::numbers_or_names("page", &pages, options),
        };
        let file = |&index: &usize| Keys::numbers_or_names("file", &shape.column(index), options);
        Ok(Self {
            places,
            files: columns.files.iter().map(file).collect(),
            sizes: Keys::numbers("size", &sample(columns.size), options),
            rings: Keys::numbers("ring", &sample(columns.ring), options),
            splits_blocks,
            wants_lone_values: shape.separator == Separator::Nothing
                && shape.header.is_none()
                && options.thousands.is_none()
                && !options.names,
            columns,
        })
    }

    fn read(&mut self, record: &Record<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let mut request = Request::read(self.place(record)?);
        for (&index, files) in self.columns.files.iter().zip(&mut self.files) {
            // An odd multiplier mixes several columns, and leaves a single one as it is.
            let earlier = request.file.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            request.file = earlier.wrapping_add(files.parse(record.get(index))?);
        }
        request.action = match self.columns.action.map(|index| record.get(index)) {
            Some(value) if !self.columns.action_is_flag => values::action(value)?,
            Some(value) if values::truth(value)? => Action::Write,
            _ => Action::Read,
        };
        if let Some(index) = self.columns.strategy {
            request.strategy = values::strategy(record.get(index))?;
        }
        if let Some(value) =
            self.columns.ring.map(|index| record.get(index)).filter(|value| !value.is_empty())
        {
            request.ring =
                self.rings.parse(value)?.try_into().ok().context("the ring is past 2^32")?;
            request.strategy =
                (request.ring != 0).then(|| request.strategy.unwrap_or(Strategy::BulkRead));
        }
        if !self.splits_blocks {
            return sink.push(request);
        }
        let bytes = self.columns.size.map_or(Ok(1), |index| self.sizes.parse(record.get(index)))?;
        sink.push_block(request, bytes)
    }

    fn place(&mut self, record: &Record<'_>) -> Result<u64> {
        let mut value = record.get(self.columns.place);
        if record.is_whole_line() && !value.iter().all(u8::is_ascii_alphanumeric) {
            // A spreadsheet ends the lines of a single column with separators.
            while let [rest @ .., b',' | b';' | b' ' | b'\t'] = value {
                value = rest;
            }
            ensure!(
                !self.wants_lone_values || Separator::Any.fields(value).len() <= 1,
                "{} has several values where other lines have one; read every value as a page with \
                 --format text, or the line as one with --thousands , or --names",
                shown(value)
            );
        }
        self.places.parse(value)
    }
}

/// Reads an engine's own verdict on each request, true for a hit, from the column `engine_hit`.
pub fn read_verdicts(bytes: impl Read) -> Result<Vec<bool>> {
    let input = Input::decompressed(bytes)?.decoded()?;
    let options = ReadOptions { column: Some("engine_hit".to_owned()), ..ReadOptions::default() };
    let shape = Shape::of(&input, &options)?;
    let headings = Headings::of(&shape);
    let &[column] = &headings.among(&["enginehit"])[..] else {
        return Err(headings.refuse("the verdicts need one column `engine_hit`"));
    };
    let mut verdicts = Vec::new();
    each_record(input, &shape, |record| {
        values::truth(record.get(column)).map(|hit| verdicts.push(hit))
    })?;
    Ok(verdicts)
}
