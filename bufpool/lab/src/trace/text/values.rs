//! What the cells of a row mean: pages, files, sizes, operations and strategies.

use anyhow::{Result, anyhow, bail, ensure};
use bufpool::Strategy;
use foldhash::HashMap;
use unicode_normalization::UnicodeNormalization;
use xxhash_rust::xxh3::xxh3_64;

use super::fields::quoted;
use super::number::{NumberError, NumberParser, is_number};
use super::typography::{characters, has_control};
use crate::trace::binary::scsi_action;
use crate::trace::options::ReadOptions;
use crate::trace::request::Action;

/// This many names are checked for a second spelling. The limit keeps streaming in constant memory.
const WATCHED_NAMES: usize = 1 << 14;

/// Turns the values of one column into numbers.
pub(super) struct ValueParser {
    /// What the values are, for messages: "page".
    noun: &'static str,
    numbers: NumberParser,
    names: Option<NameHasher>,
    may_be_names: bool,
}

impl ValueParser {
    /// A parser for a column that can hold only numbers. `sample` holds the column's first values.
    pub(super) fn numbers(noun: &'static str, sample: &[&[u8]], options: &ReadOptions) -> Self {
        let mut numbers = NumberParser::new(options.thousands.as_deref());
        for value in sample {
            // This only learns the separators. Errors are reported later, with their line number.
            let _ = numbers.parse(value);
        }
        Self { noun, numbers, names: None, may_be_names: false }
    }

    /// A parser of names if most of `sample` is names, and otherwise a parser of numbers.
    pub(super) fn numbers_or_names(
        noun: &'static str,
        sample: &[&[u8]],
        options: &ReadOptions,
    ) -> Self {
        let has_letter =
            |value: &[u8]| value.iter().any(|b| b.is_ascii_alphabetic() || !b.is_ascii());
        let named = sample.iter().filter(|value| has_letter(value) && !is_number(value)).count();
        let names = (options.names || named * 2 > sample.len())
            .then(|| NameHasher { match_case: options.match_case, ..NameHasher::default() });
        Self { names, may_be_names: true, ..Self::numbers(noun, sample, options) }
    }

    #[inline]
    pub(super) fn parse(&mut self, value: &[u8]) -> Result<u64> {
        ensure!(!value.is_empty(), "the {} is missing", self.noun);
        match &mut self.names {
            Some(_) if has_control(value) => {
                bail!("the {} {} holds a control character", self.noun, quoted(value))
            }
            Some(names) => Ok(names.hash(value)),
            None => self.numbers.parse(value).map_err(|error| self.explain(value, error)),
        }
    }

    /// Notes for the user on how the values were interpreted.
    pub(super) fn notes(&self) -> Vec<String> {
        let Some(NameHasher { respelled, undecoded, .. }) = &self.names else { return Vec::new() };
        let respelled = respelled.iter().map(|name| {
            format!("{name} also appears in another letter case, and both count as one name; --match-case keeps them apart")
        });
        let undecoded = undecoded
            .iter()
            .map(|name| format!("{name} is not UTF-8, so such names are compared byte for byte"));
        respelled.chain(undecoded).collect()
    }

    #[cold]
    fn explain(&self, value: &[u8], error: NumberError) -> anyhow::Error {
        let (noun, value) = (self.noun, quoted(value));
        let hint = if self.may_be_names { "; --names accepts any text as a name" } else { "" };
        match error {
            NumberError::NotANumber => {
                anyhow!("the {noun} {value} is not a non-negative integer{hint}")
            }
            NumberError::TooLarge => anyhow!("the {noun} {value} does not fit in 64 bits{hint}"),
            NumberError::Ambiguous(mark) => anyhow!(
                "in the {noun} {value}, `{mark}` may group thousands or start decimals; give \
                 --thousands {mark} or --thousands none"
            ),
            NumberError::Rounded => anyhow!(
                "the {noun} {value} has lost its last digits, as happens in a spreadsheet; export \
                 it in full{hint}"
            ),
        }
    }
}

#[derive(Default)]
struct NameHasher {
    match_case: bool,
    /// Maps the hash of a name in lower case to the hash of its first spelling.
    spellings: HashMap<u64, u64>,
    /// The first names that call for a note.
    respelled: Option<String>,
    undecoded: Option<String>,
}

impl NameHasher {
    fn hash(&mut self, name: &[u8]) -> u64 {
        // In an unknown code page there is no telling which bytes are letters.
        let Ok(text) = std::str::from_utf8(name) else {
            self.undecoded.get_or_insert_with(|| quoted(name));
            return xxh3_64(name);
        };
        let composed: String;
        let text = if text.is_ascii() {
            text
        } else {
            composed = text.nfc().collect();
            &composed
        };
        let exact = xxh3_64(text.as_bytes());
        if self.match_case {
            return exact;
        }
        let has_upper_case = text.chars().any(char::is_uppercase);
        let folded = if has_upper_case { xxh3_64(text.to_lowercase().as_bytes()) } else { exact };
        if self.spellings.len() < WATCHED_NAMES {
            self.spellings.entry(folded).or_insert(exact);
        }
        if self.respelled.is_none()
            && self.spellings.get(&folded).is_some_and(|&first| first != exact)
        {
            self.respelled = Some(quoted(name));
        }
        folded
    }
}

/// A heading or a keyword without its case, spaces and punctuation: `Page No.` is `pageno`.
pub(super) fn keyword(value: &[u8]) -> String {
    characters(value).nfkc().filter(|c| c.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// Looks `value` up as it stands, which is quick, and then as a keyword.
#[inline]
fn look_up<T>(value: &[u8], table: impl Fn(&[u8]) -> Option<T>) -> Option<T> {
    table(value).or_else(|| table(keyword(value).as_bytes()))
}

/// The action that a word names unambiguously, whatever its column is called.
pub(super) fn plain_action(value: &[u8]) -> Option<Action> {
    look_up(value, |word| match word {
        b"r" | b"R" | b"read" | b"Read" => Some(Action::Read),
        b"w" | b"W" | b"write" | b"Write" => Some(Action::Write),
        b"pin" => Some(Action::Pin),
        b"unpin" => Some(Action::Unpin),
        _ => None,
    })
}

/// The action in a column that is known to hold actions.
pub(super) fn action(value: &[u8]) -> Result<Action> {
    ensure!(
        !value.is_empty(),
        "the operation is missing; --op-column none treats every request as a read"
    );
    let other = |word: &[u8]| match word {
        b"get" | b"gets" | b"load" | b"select" | b"rd" | b"ra" | b"rm" | b"rs" => {
            Some(Action::Read)
        }
        b"put" | b"set" | b"store" | b"insert" | b"update" | b"delete" | b"wr" | b"wm" | b"ws" => {
            Some(Action::Write)
        }
        [b'0', b'x', high, low] | [high, low] => {
            let digit = |byte: &u8| char::from(*byte).to_digit(16);
            scsi_action((digit(high)? * 16 + digit(low)?) as u8)
        }
        _ => None,
    };
    let respelled_code = || {
        let decimal_digits = NumberParser::default().parse(value).ok()?;
        other(format!("{decimal_digits:02}").as_bytes())
    };
    let found = other(value).or_else(|| plain_action(value)).or_else(|| look_up(value, other));
    found.or_else(respelled_code).ok_or_else(|| {
        anyhow!(
            "the operation {} is neither a read (r) nor a write (w); --op-column names another \
             column, or none",
            quoted(value)
        )
    })
}

/// A cell that says yes or no.
pub(super) fn boolean(value: &[u8]) -> Result<bool> {
    let number = NumberParser::default().parse(value).ok().filter(|&number| number <= 1);
    let word = || match keyword(value).as_str() {
        "true" | "t" | "yes" | "y" | "hit" => Some(true),
        "false" | "f" | "no" | "n" | "miss" => Some(false),
        _ => None,
    };
    number
        .map(|number| number == 1)
        .or_else(word)
        .ok_or_else(|| anyhow!("{} is neither 1 nor 0", quoted(value)))
}

pub(super) fn strategy(value: &[u8]) -> Result<Option<Strategy>> {
    let found = look_up(value, |word| match word {
        b"" | b"normal" | b"none" => Some(None),
        b"bulk_read" | b"bulkread" => Some(Some(Strategy::BulkRead)),
        b"bulk_write" | b"bulkwrite" => Some(Some(Strategy::BulkWrite)),
        b"vacuum" => Some(Some(Strategy::Vacuum)),
        _ => None,
    });
    match found {
        Some(strategy) => Ok(strategy),
        None => {
            bail!("the strategy {} is not normal, bulk_read, bulk_write or vacuum", quoted(value))
        }
    }
}
