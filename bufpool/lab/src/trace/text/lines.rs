//! Splits the input into lines, with any kind of line ending, and recognises the lines to skip.

use std::io::Read;

use anyhow::{Context, Result, ensure};

use super::typography::plain;
use crate::trace::input::MAX_LINE;
use crate::units::{grouped, in_bytes};

const READ_SIZE: u64 = 64 * 1024;
const BYTE_ORDER_MARK: &[u8] = "\u{feff}".as_bytes();

pub(super) struct Lines<R> {
    input: R,
    buffer: Vec<u8>,
    /// Where the next line starts in `buffer`.
    start: usize,
    /// The line last returned, if its typography had to be normalised.
    plain: String,
    follows_carriage_return: bool,
    /// The number of the line last returned, starting from 1.
    pub(super) number: u64,
    /// Whether the line last returned had no line end.
    pub(super) is_unfinished: bool,
}

impl<R: Read> Lines<R> {
    pub(super) fn new(input: R) -> Self {
        let buffer = Vec::new();
        Self {
            input,
            buffer,
            start: 0,
            plain: String::new(),
            follows_carriage_return: false,
            number: 0,
            is_unfinished: false,
        }
    }

    /// The next line with its number, [plain] and without its end or a byte-order mark.
    pub(super) fn next(&mut self) -> Result<Option<(u64, &[u8])>> {
        let Some(length) = self.next_length().with_context(|| line_label(self.number + 1))? else {
            return Ok(None);
        };
        let line = &self.buffer[self.start..self.start + length];
        self.follows_carriage_return = self.buffer.get(self.start + length) == Some(&b'\r');
        self.start += length + usize::from(!self.is_unfinished);
        self.number += 1;
        if !line.is_ascii()
            && let Ok(text) = std::str::from_utf8(line)
        {
            self.plain = plain(text);
            return Ok(Some((self.number, self.plain.as_bytes())));
        }
        // Concatenated files have a byte-order mark in the middle.
        Ok(Some((self.number, line.strip_prefix(BYTE_ORDER_MARK).unwrap_or(line))))
    }

    fn next_length(&mut self) -> Result<Option<usize>> {
        loop {
            if self.follows_carriage_return && self.start < self.buffer.len() {
                self.start += usize::from(self.buffer[self.start] == b'\n');
                self.follows_carriage_return = false;
            }
            let unread = &self.buffer[self.start..];
            let end = memchr::memchr2(b'\n', b'\r', unread);
            ensure!(
                end.unwrap_or(unread.len()) <= MAX_LINE,
                "longer than the limit of {}; break it up, or check --format",
                in_bytes(MAX_LINE as u64)
            );
            if end.is_some() {
                return Ok(end);
            }
            self.buffer.drain(..std::mem::take(&mut self.start));
            if self.input.by_ref().take(READ_SIZE).read_to_end(&mut self.buffer)? == 0 {
                self.is_unfinished = !self.buffer.is_empty();
                return Ok(self.is_unfinished.then_some(self.buffer.len()));
            }
        }
    }
}

/// How messages name a line.
pub(super) fn line_label(number: u64) -> String {
    format!("line {}", grouped(number))
}

/// Whether `line` is blank, a comment, a row of empty cells, a ruler or a LIRS marker.
#[inline]
pub(super) fn is_ignorable(line: &[u8]) -> bool {
    match line.trim_ascii_start() {
        [b'0'..=b'9', ..] => false,
        [b'#', rest @ ..] => !is_spreadsheet_error(rest),
        [b'/', b'/', ..] | [b'-', b'-', ..] | [b'`', b'`', b'`', ..] | [b'%', b' ', ..] => true,
        // 0x1a is the end-of-file marker of DOS.
        line => line.iter().all(|byte| b" \t\x0c,;|\"*-=+:\x1a".contains(byte)),
    }
}

/// `#N/A` marks a lost value, so it must not be mistaken for a comment.
fn is_spreadsheet_error(after_hash: &[u8]) -> bool {
    ["N/A", "REF!", "VALUE!", "DIV/0!", "NAME?", "NUM!", "NULL!"]
        .iter()
        .any(|error| after_hash.starts_with(error.as_bytes()))
}
