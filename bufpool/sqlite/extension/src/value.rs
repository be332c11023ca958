//! The values that pass between SQL and Rust.

use std::fmt;
use std::sync::Arc;

/// The error is the message for the user.
pub(crate) type Result<T> = std::result::Result<T, String>;

#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Value {
    Null,
    Integer(i64),
    Real(f64),
    /// SQLite does not check that text is UTF-8, and a path need not be.
    Text(Arc<[u8]>),
    /// No function takes a blob, so its contents are not kept.
    Blob,
}

impl Value {
    pub(crate) fn text(text: impl AsRef<[u8]>) -> Self {
        Self::Text(text.as_ref().into())
    }

    pub(crate) fn count(count: impl TryInto<i64>) -> Self {
        Self::Integer(count.try_into().unwrap_or(i64::MAX))
    }

    pub(crate) fn as_str(&self) -> Option<&str> {
        let Self::Text(bytes) = self else { return None };
        str::from_utf8(bytes).ok()
    }

    /// Reads a number of bytes. As in the `bufpool` command, `4k` and `4kB` are 4,096.
    pub(crate) fn to_bytes(&self) -> Result<usize> {
        let bytes = match *self {
            Self::Integer(bytes) => u64::try_from(bytes).ok(),
            Self::Real(bytes) => (bytes >= 0.0).then_some(bytes as u64),
            _ => self.as_str().and_then(|text| {
                parse_size::Config::new().with_binary().parse_size(text.trim()).ok()
            }),
        };
        bytes.and_then(|bytes| bytes.try_into().ok()).ok_or_else(|| {
            format!("expected a number of bytes, such as 4096 or '64MiB', not {self}")
        })
    }

    /// Reads a truth value, in the words that a pragma takes.
    pub(crate) fn to_bool(&self) -> Result<bool> {
        match (self, self.as_str().map(str::to_ascii_lowercase).as_deref()) {
            (Self::Integer(1), _) | (_, Some("1" | "on" | "true" | "yes")) => Ok(true),
            (Self::Integer(0), _) | (_, Some("0" | "off" | "false" | "no")) => Ok(false),
            _ => Err(format!("expected 1, 0, 'on' or 'off', not {self}")),
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Null => f.write_str("NULL"),
            Self::Integer(number) => number.fmt(f),
            Self::Real(number) => write!(f, "{number:?}"),
            Self::Text(bytes) => write!(f, "'{}'", String::from_utf8_lossy(bytes).escape_debug()),
            Self::Blob => f.write_str("a blob"),
        }
    }
}
