//! Turns each row of a table into a request.

use anyhow::{Context, Result, ensure};
use bufpool::Strategy;

use super::columns::Columns;
use super::fields::{Separator, quoted};
use super::layout::Layout;
use super::records::Record;
use super::values::{self, ValueParser};
use crate::trace::options::ReadOptions;
use crate::trace::request::{Action, Request};
use crate::trace::sink::Sink;

pub(super) struct TableReader {
    pub(super) columns: Columns,
    pub(super) addresses: ValueParser,
    pub(super) files: Vec<ValueParser>,
    sizes: ValueParser,
    rings: ValueParser,
    splits_blocks: bool,
    /// Whether a line must hold a single value. That is so if no header or flag says how to read a
    /// line with a separator in it.
    wants_lone_values: bool,
}

impl TableReader {
    pub(super) fn new(layout: &Layout, options: &ReadOptions) -> Result<Self> {
        let columns = Columns::of(layout, options)?;
        let sample = |index: Option<usize>| index.map_or(Vec::new(), |index| layout.column(index));
        let splits_blocks = options.offset_column.is_some();
        let addresses = match sample(Some(columns.address)) {
            offsets if splits_blocks => ValueParser::numbers("offset", &offsets, options),
            pages => ValueParser::numbers_or_names("page", &pages, options),
        };
        let file =
            |&index: &usize| ValueParser::numbers_or_names("file", &layout.column(index), options);
        Ok(Self {
            addresses,
            files: columns.files.iter().map(file).collect(),
            sizes: ValueParser::numbers("size", &sample(columns.size), options),
            rings: ValueParser::numbers("ring", &sample(columns.ring), options),
            splits_blocks,
            wants_lone_values: layout.separator == Separator::Nothing
                && layout.header.is_none()
                && options.thousands.is_none()
                && !options.names,
            columns,
        })
    }

    pub(super) fn read(&mut self, record: &Record<'_>, sink: &mut Sink<'_>) -> Result<()> {
        let mut request = Request::read(self.address(record)?);
        for (&index, files) in self.columns.files.iter().zip(&mut self.files) {
            // An odd multiplier mixes several columns, and leaves a single one as it is.
            let earlier = request.file.wrapping_mul(0x9e37_79b9_7f4a_7c15);
            request.file = earlier.wrapping_add(files.parse(record.get(index))?);
        }
        request.action = match self.columns.action.map(|index| record.get(index)) {
            Some(value) if !self.columns.action_is_flag => values::action(value)?,
            Some(value) if values::boolean(value)? => Action::Write,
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

    fn address(&mut self, record: &Record<'_>) -> Result<u64> {
        let mut value = record.get(self.columns.address);
        if record.is_whole_line() && !value.iter().all(u8::is_ascii_alphanumeric) {
            // A spreadsheet ends the lines of a single column with separators.
            while let [rest @ .., b',' | b';' | b' ' | b'\t'] = value {
                value = rest;
            }
            ensure!(
                !self.wants_lone_values || Separator::Any.fields(value).len() <= 1,
                "{} has several values where other lines have one; read every value as a page with \
                 --format text, or the line as one with --thousands , or --names",
                quoted(value)
            );
        }
        self.addresses.parse(value)
    }
}
