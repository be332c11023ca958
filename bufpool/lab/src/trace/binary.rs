//! The formats made of fixed-size records.

use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::options::{Format, ReadOptions};
use super::request::{Action, Request};
use super::sink::Sink;
use crate::units::grouped;
use crate::usage::usage;

const RECORDS_PER_READ: usize = 8192;

pub(super) fn read(
    input: impl Read,
    format: Format,
    options: &ReadOptions,
    sink: &mut Sink<'_>,
) -> Result<()> {
    check_columns(format, options)?;
    sink.summary.read_as = format.to_string();
    let mut push = |request: Request, bytes: u32| match options.offset_column {
        Some(_) => {
            sink.push_block(request, options.size_column.as_ref().map_or(1, |_| bytes.into()))
        }
        None => sink.push(request),
    };
    let mut number = |page: u64| push(Request::read(page), 0);
    match format {
        Format::U32le => each_record(input, |&bytes| number(u32::from_le_bytes(bytes).into())),
        Format::U32be => each_record(input, |&bytes| number(u32::from_be_bytes(bytes).into())),
        Format::U64le => each_record(input, |&bytes| number(u64::from_le_bytes(bytes))),
        Format::U64be => each_record(input, |&bytes| number(u64::from_be_bytes(bytes))),
        Format::OracleGeneral => each_record(input, |bytes| {
            let record = OracleGeneral::new(bytes);
            push(Request::read(record.id), record.bytes)
        }),
        Format::Vscsi => each_record(input, |bytes| {
            let record = Vscsi::new(bytes);
            ensure!(record.is_well_formed(), "not a vscsi record of version 1; check --format");
            // Other SCSI commands transfer no blocks.
            let Some(action) = scsi_action(record.command as u8) else { return Ok(()) };
            push(Request { action, ..Request::read(record.lbn) }, record.bytes)
        }),
        Format::Text | Format::Csv | Format::Arc => unreachable!("{format} is not binary"),
    }
}

/// Checks the column flags. A record's fields have the same names as in the trace's CSV form.
fn check_columns(format: Format, options: &ReadOptions) -> Result<()> {
    let (address, size) = match format {
        Format::Vscsi => ("lbn", Some("size")),
        Format::OracleGeneral => ("id", Some("size")),
        _ => ("1", None),
    };
    let fits = |asked: Option<&str>, known: Option<&str>| {
        asked.is_none_or(|asked| known.is_some_and(|known| known.eq_ignore_ascii_case(asked)))
    };
    let others = options.file_column.is_some() || options.op_column.is_some();
    if others
        || !fits(options.address_column(), Some(address))
        || !fits(options.size_column.as_deref(), size)
    {
        let sizes = size.map_or(String::new(), |size| format!(" and `{size}` for sizes"));
        return Err(usage(format!(
            "{format} has only the column `{address}` for pages or offsets{sizes}"
        )));
    }
    Ok(())
}

fn each_record<const SIZE: usize>(
    mut input: impl Read,
    mut visit: impl FnMut(&[u8; SIZE]) -> Result<()>,
) -> Result<()> {
    let mut buffer = Vec::with_capacity(SIZE * RECORDS_PER_READ);
    let mut done = 0;
    let location =
        |done: u64| format!("record {} (byte {})", grouped(done + 1), grouped(done * SIZE as u64));
    loop {
        buffer.clear();
        let outcome =
            input.by_ref().take((SIZE * RECORDS_PER_READ) as u64).read_to_end(&mut buffer);
        let (records, rest) = buffer.as_chunks();
        for record in records {
            visit(record).with_context(|| location(done))?;
            done += 1;
        }
        outcome.with_context(|| location(done))?;
        ensure!(
            rest.is_empty(),
            "{}: truncated after {} of its {SIZE} bytes; check --format, or stop before it with --limit",
            location(done),
            rest.len()
        );
        if records.len() < RECORDS_PER_READ {
            return Ok(());
        }
    }
}

/// The `N` bytes at `offset`.
fn field<const N: usize>(record: &[u8], offset: usize) -> [u8; N] {
    *record[offset..].first_chunk().expect("the field lies within its record")
}

/// What a SCSI command does to blocks: READ and WRITE in their 6, 10, 12 and 16-byte forms.
pub(super) fn scsi_action(command: u8) -> Option<Action> {
    match command {
        0x08 | 0x28 | 0xa8 | 0x88 => Some(Action::Read),
        0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e => Some(Action::Write),
        _ => None,
    }
}

pub(super) struct Vscsi {
    bytes: u32,
    command: u16,
    version: u16,
    lbn: u64,
}

impl Vscsi {
    pub(super) fn new(record: &[u8; 32]) -> Self {
        Self {
            bytes: u32::from_le_bytes(field(record, 4)),
            command: u16::from_le_bytes(field(record, 12)),
            version: u16::from_le_bytes(field(record, 14)),
            lbn: u64::from_le_bytes(field(record, 16)),
        }
    }

    pub(super) fn is_well_formed(&self) -> bool {
        let moves_blocks = scsi_action(self.command as u8).is_some();
        let is_whole_sectors = self.bytes.is_multiple_of(512);
        self.version >> 8 == 1 && self.command <= 0xff && (is_whole_sectors || !moves_blocks)
    }
}

pub(super) struct OracleGeneral {
    pub(super) id: u64,
    pub(super) bytes: u32,
    pub(super) next: i64,
}

impl OracleGeneral {
    pub(super) fn new(record: &[u8; 24]) -> Self {
        Self {
            id: u64::from_le_bytes(field(record, 4)),
            bytes: u32::from_le_bytes(field(record, 12)),
            next: i64::from_le_bytes(field(record, 16)),
        }
    }
}
