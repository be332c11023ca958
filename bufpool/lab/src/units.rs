//! Counts, sizes and times as people write them. The parsers suit clap's `value_parser`; for a
//! comma list add `value_delimiter = ','`.

use std::str::FromStr;
use std::time::Duration;

/// The size of a pool: `1000`, `64MiB` or `5%`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Size {
    Frames(u64),
    Bytes(u64),
    /// A percentage of the distinct pages.
    Percent(f64),
}

impl Size {
    /// The number of frames. A share rounds to the nearest, and is at least one.
    pub fn frames(self, page_size: u64, distinct_pages: u64) -> Result<u64, String> {
        match self {
            Self::Frames(frames) => Ok(frames),
            Self::Bytes(bytes) if bytes < page_size => {
                Err(format!("{bytes} bytes are less than one page of {page_size} bytes"))
            }
            Self::Bytes(bytes) => Ok(bytes / page_size),
            Self::Percent(percent) => {
                Ok(((distinct_pages as f64 * percent / 100.0).round() as u64).max(1))
            }
        }
    }
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let size = match split_unit(text) {
            (number, unit) if unit == "%" => scaled(&number, 1e9).map(|billionths| {
                (billionths > 0).then_some(Self::Percent(billionths as f64 / 1e9))
            }),
            (_, unit) if unit.ends_with('b') => {
                parse_bytes(text).ok().map(|bytes| (bytes > 0).then_some(Self::Bytes(bytes)))
            }
            _ => parse_count(text).ok().map(|count| (count > 0).then_some(Self::Frames(count))),
        };
        size.ok_or("expected frames (1000), bytes (64MiB) or a share of the distinct pages (5%)")?
            .ok_or_else(|| "a pool needs at least one frame".to_owned())
    }
}

/// Parses `2000`, `2_000`, `2e3`, `2k`, `1.5M` or `1G`, in powers of 1,000.
pub fn parse_count(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let scale = match unit.as_str() {
        "" if number.parse::<f64>().is_ok_and(|number| number.fract() != 0.0) => None,
        "" => Some(1.0),
        "k" => Some(1e3),
        "m" => Some(1e6),
        "g" => Some(1e9),
        _ => None,
    };
    scale
        .and_then(|scale| scaled(&number, scale))
        .ok_or_else(|| "expected a whole number, such as 5000, 5k or 10M".to_owned())
}

/// Like [`parse_count`], but rejects 0.
pub fn parse_positive(text: &str) -> Result<u64, String> {
    Some(parse_count(text)?).filter(|&count| count > 0).ok_or_else(|| "must be at least 1".into())
}

/// Parses `4096`, `4KiB` or `1.5GB`. As in PostgreSQL's settings, `4k` and `4kB` are 4,096 too.
pub fn parse_bytes(text: &str) -> Result<u64, String> {
    let (number, unit) = split_unit(text);
    let prefix = unit.strip_suffix("ib").or_else(|| unit.strip_suffix('b')).unwrap_or(&unit);
    ["", "k", "m", "g", "t"]
        .iter()
        .position(|known| *known == prefix)
        .and_then(|power| scaled(&number, 1024_f64.powi(power as i32)))
        .ok_or_else(|| "expected a number of bytes, such as 4096, 8KiB or 64MiB".to_owned())
}

/// Parses `10us`, `1.5ms` or `2s`. Only 0 needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration, String> {
    let (number, unit) = split_unit(text);
    let nanoseconds = match unit.as_str() {
        "" if number == "0" => Some(0),
        "ns" => scaled(&number, 1.0),
        "us" | "µs" | "μs" => scaled(&number, 1e3),
        "ms" => scaled(&number, 1e6),
        "s" => scaled(&number, 1e9),
        "min" => scaled(&number, 60e9),
        _ => None,
    };
    nanoseconds
        .map(Duration::from_nanos)
        .ok_or_else(|| "expected a time with its unit, such as 100us, 5ms or 1s".to_owned())
}

/// Parses `0.2` or `20%`.
pub fn parse_share(text: &str) -> Result<f64, String> {
    let (number, divisor) = text.strip_suffix('%').map_or((text, 1.0), |text| (text, 100.0));
    let share = number.trim().parse::<f64>().map(|number| number / divisor).ok();
    share
        .filter(|share| (0.0..=1.0).contains(share))
        .ok_or_else(|| "expected a share, such as 0.2 or 20%".to_owned())
}

/// Parses a Zipf exponent. At 10, one page already gets 99.9% of the requests.
pub fn parse_skew(text: &str) -> Result<f64, String> {
    let skew = text.trim().parse::<f64>().ok().filter(|skew| (0.0..=10.0).contains(skew));
    skew.ok_or_else(|| "expected a number from 0 to 10".to_owned())
}

/// The number without its underscores, and the unit in lower case.
fn split_unit(text: &str) -> (String, String) {
    let text = text.trim();
    let number = text.trim_end_matches(|c: char| c.is_alphabetic() || c == '%');
    (number.trim_end().replace('_', ""), text[number.len()..].to_lowercase())
}

fn scaled(number: &str, scale: f64) -> Option<u64> {
    if let Ok(integer) = number.parse::<u64>() {
        return integer.checked_mul(scale as u64);
    }
    let value = (number.parse::<f64>().ok()? * scale).round();
    (0.0..u64::MAX as f64).contains(&value).then_some(value as u64)
}

/// `1234567` as `1,234,567`.
pub fn grouped(count: u64) -> String {
    indicatif::HumanCount(count).to_string()
}

/// `1572864` as `1.5 MiB`.
pub fn in_bytes(bytes: u64) -> String {
    let power = bytes.checked_ilog(1024).unwrap_or(0);
    let unit = ["B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"][power as usize];
    let number = format!("{:.1}", bytes as f64 / 1024_f64.powi(power as i32));
    format!("{} {unit}", number.trim_end_matches(".0"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn sizes_are_frames_bytes_or_shares() {
        let frames = |text: &str| text.parse::<Size>()?.frames(4096, 1000);
        for (text, expected) in
            [("7", 7), (" 2k", 2000), ("1e3", 1000), ("64MiB", 16384), ("1.5 mb", 384), ("5%", 50)]
        {
            assert_eq!(frames(text), Ok(expected), "{text}");
        }
        assert_eq!(frames("0.001%"), Ok(1));
        for text in ["", "0", "0%", "-3", "1.5", "1KiB", "nan%", "5 pages", "1e30", "99999999999G"]
        {
            assert!(frames(text).is_err(), "{text}");
        }
    }

    #[test]
    fn times_need_a_unit() {
        assert_eq!(parse_duration("1.5ms"), Ok(Duration::from_micros(1500)));
        assert_eq!(parse_duration("10µs"), Ok(Duration::from_micros(10)));
        assert_eq!(parse_duration("0"), Ok(Duration::ZERO));
        assert!(parse_duration("10").is_err());
    }

    #[test]
    fn bytes_are_shown_in_the_largest_unit() {
        assert_eq!([0, 4096, 3 << 19].map(in_bytes), ["0 B", "4 KiB", "1.5 MiB"]);
    }
}
