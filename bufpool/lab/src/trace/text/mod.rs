//! Traces that are text: lists of pages, tables, and the ARC format.

mod columns;
mod fields;
mod headings;
mod layout;
mod lines;
mod number;
mod records;
mod table;
mod typography;
mod values;
mod verdicts;

use anyhow::Result;

pub use self::verdicts::read_verdicts;

use self::fields::Separator;
use self::layout::{Kind, Layout};
use self::records::each_record;
use self::table::TableReader;
use self::values::ValueParser;
use super::input::Input;
use super::options::ReadOptions;
use super::request::Request;
use super::sink::Sink;

pub(super) fn read(input: Input<'_>, options: &ReadOptions, sink: &mut Sink<'_>) -> Result<()> {
    let layout = Layout::of(&input, options)?;
    sink.summary.notes.extend(layout.note.clone());
    match layout.kind {
        Kind::List => read_list(input, &layout, options, sink),
        Kind::Arc => read_arc(input, &layout, options, sink),
        Kind::Table => {
            let mut table = TableReader::new(&layout, options)?;
            sink.summary.read_as = table.columns.describe(&layout, options);
            let outcome = each_record(input, &layout, |record| table.read(&record, sink));
            sink.summary
                .notes
                .extend(table.files.iter().chain([&table.addresses]).flat_map(ValueParser::notes));
            outcome
        }
    }
}

fn read_list(
    input: Input<'_>,
    layout: &Layout,
    options: &ReadOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    sink.summary.read_as = "text".to_owned();
    let sample: Vec<&[u8]> =
        layout.rows.iter().flat_map(|row| Separator::Any.fields(&row.text)).collect();
    let mut pages = ValueParser::numbers_or_names("page", &sample, options);
    let outcome = each_record(input, layout, |record| {
        record.values().try_for_each(|value| sink.push(Request::read(pages.parse(value)?)))
    });
    sink.summary.notes.extend(pages.notes());
    outcome
}

fn read_arc(
    input: Input<'_>,
    layout: &Layout,
    options: &ReadOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    sink.summary.read_as = "arc".to_owned();
    let mut starts = ValueParser::numbers("start", &layout.column(0), options);
    let mut counts = ValueParser::numbers("count", &layout.column(1), options);
    each_record(input, layout, |record| {
        sink.push_run(Request::read(starts.parse(record.get(0))?), counts.parse(record.get(1))?)
    })
}
