//! Traces that are text: lists of pages, tables, and the ARC format.

mod columns;
mod fields;
mod headings;
mod lines;
mod number;
mod records;
mod shape;
mod table;
mod typography;
mod values;
mod verdicts;

use anyhow::Result;

pub use self::verdicts::read_verdicts;

use self::fields::Separator;
use self::records::each_record;
use self::shape::{Kind, Shape};
use self::table::TableReader;
use self::values::Keys;
use super::input::Input;
use super::options::ReadOptions;
use super::request::Request;
use super::sink::Sink;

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
