//! The decompressed bytes of a trace. The first bytes stay available for format detection.

use std::io::{self, Cursor, Read};

use anyhow::{Context, Result, bail};

use super::detect::utf16_encoding;
use crate::units::grouped;

/// The longest line in bytes. It fits a hundred thousand pages on one line, or a very wide table.
pub const MAX_LINE: usize = 1 << 20;

/// The size of the head, which holds at least one complete line of any allowed length.
const HEAD: usize = MAX_LINE + 2;

/// A download is sometimes compressed a second time in transit. Deeper nesting is not an accident.
const MAX_LAYERS: usize = 3;

/// The window that `zstd --long=31` needs. By default the zstd library rejects such frames.
const ZSTD_WINDOW_LOG: u32 = if usize::BITS > 32 { 31 } else { 30 };

pub(super) struct Input<'a> {
    head: Cursor<Vec<u8>>,
    rest: Box<dyn Read + 'a>,
}

impl<'a> Input<'a> {
    fn new(bytes: impl Read + 'a) -> Result<Self> {
        let mut rest: Box<dyn Read> = Box::new(bytes);
        let mut head = Vec::new();
        rest.by_ref().take(HEAD as u64).read_to_end(&mut head)?;
        Ok(Self { head: Cursor::new(head), rest })
    }

    /// Decompresses `bytes` according to the magic number at their start.
    pub(super) fn decompressed(bytes: impl Read + 'a) -> Result<Self> {
        let mut input = Self::new(bytes)?;
        for _ in 0..=MAX_LAYERS {
            input = match input.head() {
                [0x1f, 0x8b, 0x08, ..] => {
                    Self::new(Decoder::new("gzip", flate2::read::MultiGzDecoder::new(input)))?
                }
                [0x28, 0xb5, 0x2f, 0xfd, ..] | [0x50..=0x5f, 0x2a, 0x4d, 0x18, ..] => {
                    let mut decoder = zstd::Decoder::new(input).context("cannot start zstd")?;
                    decoder.window_log_max(ZSTD_WINDOW_LOG)?;
                    Self::new(Decoder::new("zstd", decoder))?
                }
                [0xfd, b'7', b'z', b'X', b'Z', 0, ..] => Self::new(Decoder::new(
                    "xz",
                    liblzma::read::XzDecoder::new_multi_decoder(input),
                ))?,
                head => match unsupported_container(head) {
                    Some(kind) => {
                        bail!("this is {kind}; unpack it, or pipe it in and give `-` as the trace")
                    }
                    None => return Ok(input),
                },
            };
        }
        bail!("compressed more than {MAX_LAYERS} times over; unpack it first")
    }

    /// Turns UTF-16 into UTF-8. Other text stays as it is: digits and separators are the same bytes
    /// in UTF-8 and in every legacy code page.
    pub(super) fn decoded(self) -> Result<Self> {
        let Some(encoding) = utf16_encoding(self.head()) else { return Ok(self) };
        Self::new(
            encoding_rs_io::DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(self),
        )
    }

    /// The first bytes of the input, regardless of the read position.
    pub(super) fn head(&self) -> &[u8] {
        self.head.get_ref()
    }

    /// Whether there may be more than the head.
    pub(super) fn is_long(&self) -> bool {
        self.head().len() == HEAD
    }
}

impl Read for Input<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        match self.head.read(buffer)? {
            0 if self.is_long() => self.rest.read(buffer),
            count => Ok(count),
        }
    }
}

fn unsupported_container(head: &[u8]) -> Option<&'static str> {
    match head {
        [b'P', b'K', 3, 4, ..] => Some("a zip archive or a spreadsheet (save that as CSV)"),
        [b'B', b'Z', b'h', _, b'1', b'A', b'Y', ..] => Some("bzip2 data"),
        [0x04, 0x22, 0x4d, 0x18, ..] => Some("lz4 data"),
        [b'7', b'z', 0xbc, 0xaf, ..] => Some("a 7z archive"),
        _ if matches!(head.get(257..263), Some(b"ustar\0" | b"ustar ")) => Some("a tar archive"),
        _ => None,
    }
}

/// Adds the compression format and the byte position to a decoder's errors.
struct Decoder<R> {
    name: &'static str,
    inner: R,
    unpacked: u64,
}

impl<R> Decoder<R> {
    fn new(name: &'static str, inner: R) -> Self {
        Self { name, inner, unpacked: 0 }
    }
}

impl<R: Read> Read for Decoder<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.inner.read(buffer).map_err(|error| {
            let message = format!(
                "the {} data is truncated or damaged after {} unpacked bytes ({error}); fetch it \
                 again, or pipe in what can be unpacked and give `-` as the trace",
                self.name,
                grouped(self.unpacked)
            );
            if error.raw_os_error().is_some() { error } else { io::Error::other(message) }
        })?;
        self.unpacked += count as u64;
        Ok(count)
    }
}
