//! Chooses the reader for a trace's format.

use std::io::Read;

use anyhow::{Result, ensure};

use super::input::Input;
use super::options::ReadOptions;
use super::sink::{Consumer, ReadSummary, Sink};
use super::{binary, detect, text};

/// Reads a trace of any format and compression from `bytes`.
pub fn read(bytes: impl Read, options: &ReadOptions, consume: Consumer<'_>) -> Result<ReadSummary> {
    let input = Input::decompressed(bytes)?;
    ensure!(!input.head().is_empty(), "the trace is empty");
    Sink::run(options, consume, |sink| match detect::binary_format(input.head(), options.format)? {
        Some(format) => binary::read(input, format, options, sink),
        None => text::read(input.decoded()?, options, sink),
    })
}
