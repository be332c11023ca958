//! Whole numbers in their many spellings: `1000`, `+01000`, `0x3e8`, `1e3`, `1000.0`, `1,000`.

use unicode_normalization::UnicodeNormalization;

use super::typography::{characters, is_grouped};

/// Why a value is not taken as a number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum NumberError {
    NotANumber,
    TooLarge,
    /// `5.000` is 5 or 5000.
    Ambiguous(char),
    /// A spreadsheet has rounded a long number to something like `1.23457E+11`.
    Rounded,
}

/// Reads the numbers of one column, and learns from them what a point and a comma mean.
#[derive(Clone, Debug, Default)]
pub(super) struct NumberParser {
    /// For the point and for the comma: whether it groups digits, if that is known.
    groups: [Option<bool>; 2],
}

impl NumberParser {
    /// `thousands` is the value of `--thousands`.
    pub(super) fn new(thousands: Option<&str>) -> Self {
        Self { groups: [".", ","].map(|mark| thousands.map(|thousands| thousands == mark)) }
    }

    #[inline]
    pub(super) fn parse(&mut self, value: &[u8]) -> Result<u64, NumberError> {
        // Nineteen digits cannot overflow.
        if (1..=19).contains(&value.len()) && value.iter().all(u8::is_ascii_digit) {
            return Ok(value.iter().fold(0, |sum, digit| sum * 10 + u64::from(digit - b'0')));
        }
        self.parse_unusual(value)
    }

    #[cold]
    fn parse_unusual(&mut self, value: &[u8]) -> Result<u64, NumberError> {
        let text: String = characters(value).nfkc().collect();
        let text = text.trim().to_ascii_lowercase();
        let text = text.strip_prefix('+').unwrap_or(&text);
        if let Some(digits) = text.strip_prefix("0x") {
            return parse_digits(&digits.replace('_', ""), 16);
        }
        if let Some((mantissa, exponent)) = text.split_once('e') {
            return scientific(mantissa, exponent.parse().map_err(|_| NumberError::NotANumber)?);
        }
        let digits = self.without_zero_fraction(text)?;
        let Some(mark) = digits.chars().find(|c| !c.is_ascii_digit()) else {
            return parse_digits(digits, 10);
        };
        if !is_grouped(digits, mark) || !self.learn(mark, true) {
            return Err(NumberError::NotANumber);
        }
        parse_digits(&digits.replace(mark, ""), 10)
    }

    fn without_zero_fraction<'a>(&mut self, text: &'a str) -> Result<&'a str, NumberError> {
        let bare = text.trim_end_matches('0');
        let Some(mark) = bare.chars().next_back().filter(|mark| matches!(mark, '.' | ',')) else {
            return Ok(text);
        };
        let before = &bare[..bare.len() - 1];
        if is_grouped(text, mark) {
            match self.groups[usize::from(mark == ',')] {
                None if !before.contains(mark) => return Err(NumberError::Ambiguous(mark)),
                None | Some(true) => return Ok(text),
                Some(false) => {}
            }
        }
        // A mark that merely ends the value says nothing about the others.
        let fits = bare.len() == text.len() || self.learn(mark, false);
        if fits && !before.contains(mark) { Ok(before) } else { Err(NumberError::NotANumber) }
    }

    /// Records whether `mark` groups digits. Returns false if that contradicts an earlier value.
    fn learn(&mut self, mark: char, groups: bool) -> bool {
        !matches!(mark, '.' | ',')
            || *self.groups[usize::from(mark == ',')].get_or_insert(groups) == groups
    }
}

/// Whether `value` is meant as a number, though perhaps a faulty one.
pub(super) fn is_number(value: &[u8]) -> bool {
    let is_numeric = |byte: &u8| byte.is_ascii_digit() || b"+-.,".contains(byte);
    (value.iter().all(is_numeric) && value.iter().any(u8::is_ascii_digit))
        || NumberParser::default().parse(value) != Err(NumberError::NotANumber)
}

fn parse_digits(digits: &str, radix: u32) -> Result<u64, NumberError> {
    if digits.is_empty() || !digits.chars().all(|digit| digit.is_digit(radix)) {
        return Err(NumberError::NotANumber);
    }
    u64::from_str_radix(digits, radix).map_err(|_| NumberError::TooLarge)
}

/// Uses integer arithmetic, because floating point would merge adjacent pages above 2^53.
fn scientific(mantissa: &str, exponent: i16) -> Result<u64, NumberError> {
    /// Spreadsheets switch to rounded scientific notation from twelve digits on.
    const ROUNDED_FROM: u64 = 100_000_000_000;

    let (integer, fraction) = mantissa.split_once(['.', ',']).unwrap_or((mantissa, ""));
    let digits = format!("{integer}{fraction}");
    let shift = i64::from(exponent) - fraction.len() as i64;
    if shift <= 0 {
        let kept = digits.len().saturating_sub(shift.unsigned_abs() as usize);
        return match digits.split_at_checked(kept) {
            Some((kept, dropped)) if dropped.bytes().all(|digit| digit == b'0') => {
                parse_digits(kept, 10)
            }
            _ => Err(NumberError::NotANumber),
        };
    }
    let significant = parse_digits(&digits, 10)?;
    let scale = 10_u64.checked_pow(shift as u32);
    match scale.and_then(|scale| significant.checked_mul(scale)).ok_or(NumberError::TooLarge)? {
        ROUNDED_FROM.. if !fraction.is_empty() => Err(NumberError::Rounded),
        number => Ok(number),
    }
}
