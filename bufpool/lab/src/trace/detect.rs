//! Detects from the first bytes whether a trace is text, and if not, which binary format it has.

use anyhow::{Result, bail};
use encoding_rs::{Encoding, UTF_16BE, UTF_16LE};

use super::binary::{OracleGeneral, Vscsi};
use super::options::Format;

/// The bytes examined. They hold enough records that no format is mistaken for another by chance.
const SAMPLE: usize = 24 * 1024;

/// The binary format of a trace that starts with `head`, or `None` if it is text.
pub(super) fn binary_format(head: &[u8], asked: Option<Format>) -> Result<Option<Format>> {
    let head = &head[..head.len().min(SAMPLE)];
    let is_text = utf16_encoding(head).is_some() || has_few_controls(head);
    match asked {
        Some(Format::Text | Format::Csv | Format::Arc) | None if is_text => Ok(None),
        Some(format @ (Format::Text | Format::Csv | Format::Arc)) => {
            bail!("this is binary data, not {format}; leave out --format, or name a binary one")
        }
        Some(format) if is_surely_text(head) => bail!("this is text; leave out --format {format}"),
        Some(format) => Ok(Some(format)),
        None if is_vscsi(head) => Ok(Some(Format::Vscsi)),
        None if is_oracle_general(head) => Ok(Some(Format::OracleGeneral)),
        None if matches!(head, [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..]) => {
            bail!("this starts like UTF-32; save text as UTF-8, or give a binary --format")
        }
        None => bail!(
            "the width and byte order of this binary data are unknown; give --format u32le, u32be, u64le \
             or u64be{}",
            likeliest_raw(head)
                .map_or(String::new(), |format| format!(" (it looks like {format})"))
        ),
    }
}

/// Detects UTF-16 by its byte-order mark, or else by ASCII characters with zeros between them.
pub(super) fn utf16_encoding(head: &[u8]) -> Option<&'static Encoding> {
    let units = &head.as_chunks::<2>().0[..head.len().min(SAMPLE) / 2];
    let orders = [(UTF_16LE, u16::from_le_bytes as fn(_) -> _), (UTF_16BE, u16::from_be_bytes)];
    orders.into_iter().find_map(|(encoding, decode)| {
        let units = || units.iter().map(|&unit| decode(unit));
        let ascii = units().filter(|&unit| u8::try_from(unit).is_ok_and(is_plain)).count();
        let is_marked = units().next() == Some(0xfeff);
        let is_mostly_ascii = ascii >= 4 && ascii * 10 >= units().len() * 9;
        ((is_marked || is_mostly_ascii) && units().all(|unit| unit >= 9)).then_some(encoding)
    })
}

fn is_plain(byte: u8) -> bool {
    byte.is_ascii_graphic() || byte.is_ascii_whitespace()
}

/// About a tenth of random bytes are control characters, whereas text has almost none.
fn has_few_controls(head: &[u8]) -> bool {
    let is_control = |byte: u8| byte < b' ' && !is_plain(byte) && !matches!(byte, 0x1a | 0x1b);
    head.iter().filter(|&&byte| is_control(byte)).count() * 100 <= head.len()
}

/// A few binary numbers can be printable by chance, but not sixteen bytes of them.
fn is_surely_text(head: &[u8]) -> bool {
    head.len() >= 16 && head.iter().all(|&byte| is_plain(byte))
}

fn is_vscsi(head: &[u8]) -> bool {
    let records = head.as_chunks().0;
    !records.is_empty() && records.iter().map(Vscsi::new).all(|record| record.is_well_formed())
}

/// In this format each record points to the next request for its page. Raw numbers do not.
fn is_oracle_general(head: &[u8]) -> bool {
    let records: Vec<OracleGeneral> = head.as_chunks().0.iter().map(OracleGeneral::new).collect();
    let points_ahead = |(index, record): (usize, &OracleGeneral)| match record.next {
        -1 | i64::MAX => true,
        // Writers differ on whether they count from 0 or from 1.
        next if (index as i64 + 1..1 << 40).contains(&next) => {
            let pair = records.get(next as usize - 1..=next as usize);
            pair.is_none_or(|pair| pair.iter().any(|later| later.id == record.id))
        }
        _ => false,
    };
    let sized = records.iter().filter(|record| record.bytes > 0).count();
    sized * 2 > records.len() && records.iter().enumerate().all(points_ahead)
}

/// Guesses the width and byte order. Decoded correctly, most page numbers are near the previous
/// one.
fn likeliest_raw(head: &[u8]) -> Option<Format> {
    /// The share of bits needed for the differences of consecutive numbers; nearly 1 if random.
    fn spread<const N: usize>(head: &[u8], decode: impl Fn([u8; N]) -> u64) -> f64 {
        let numbers: Vec<u64> = head.as_chunks().0.iter().map(|&bytes| decode(bytes)).collect();
        let bits = numbers.windows(2).map(|pair| 64 - pair[0].abs_diff(pair[1]).leading_zeros());
        f64::from(bits.sum::<u32>()) / (numbers.len().saturating_sub(1) * N * 8) as f64
    }
    let mut spreads = [
        (Format::U32le, spread(head, |bytes| u32::from_le_bytes(bytes).into())),
        (Format::U32be, spread(head, |bytes| u32::from_be_bytes(bytes).into())),
        (Format::U64le, spread(head, u64::from_le_bytes)),
        (Format::U64be, spread(head, u64::from_be_bytes)),
    ];
    spreads.sort_by(|a, b| a.1.total_cmp(&b.1));
    let [(format, least), (_, runner_up), ..] = spreads;
    (least * 2.0 < runner_up).then_some(format)
}
