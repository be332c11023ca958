//! A policy as users name it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::catalogue;
use crate::policy::{PolicyError, PolicyKind, Replacer, Settings};

/// Many times the longest policy with all its settings.
const MAX_TEXT_BYTES: usize = 4096;

/// A replacement policy with its settings, from which a pool or a simulator builds a [`Replacer`].
///
/// It is written `name` or `name:key=value:key=value`, and displays the same way. Which policy is the
/// [default](Default) may change between releases: name one if its choices matter to you.
///
/// ```
/// use bufpool::Policy;
///
/// let policy: Policy = "gclock:max=3".parse()?;
/// assert_eq!(policy.to_string(), "gclock:max=3");
/// assert!("gclock:max=0".parse::<Policy>().is_err());
/// # Ok::<(), bufpool::policy::PolicyError>(())
/// ```
#[derive(Clone)]
pub struct Policy {
    name: String,
    build: Arc<dyn Fn(usize) -> Box<dyn Replacer> + Send + Sync>,
}

impl Policy {
    /// A policy of your own. `build` gets the number of frames.
    pub fn custom<R: Replacer>(
        name: impl Into<String>,
        build: impl Fn(usize) -> R + Send + Sync + 'static,
    ) -> Self {
        Self { name: name.into(), build: Arc::new(move |frames| Box::new(build(frames))) }
    }

    /// Every policy of this library.
    pub fn catalogue() -> &'static [PolicyKind] {
        catalogue::LIBRARY
    }

    /// Parses `name:key=value:...`, looking the name up in `kinds`. Letter case and spaces around
    /// names do not matter, and `_` may stand for `-`.
    ///
    /// ```
    /// use bufpool::policy::{Policy, PolicyKind};
    ///
    /// const MINE: &[PolicyKind] = &[];
    /// let policy = Policy::parse_among("LRU", Policy::catalogue().iter().chain(MINE))?;
    /// assert_eq!(policy.to_string(), "lru");
    /// # Ok::<(), bufpool::policy::PolicyError>(())
    /// ```
    ///
    /// # Errors
    /// If the name or a key is unknown, a value is not accepted, or the text exceeds 4,096 bytes.
    pub fn parse_among<'a>(
        text: &str,
        kinds: impl IntoIterator<Item = &'a PolicyKind>,
    ) -> Result<Self, PolicyError> {
        if text.len() > MAX_TEXT_BYTES {
            return Err(PolicyError::TooLong { limit: MAX_TEXT_BYTES });
        }
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let given = settings.split(':').filter(|part| !part.trim().is_empty()).map(|part| {
            let (key, value) = part.split_once('=').unwrap_or((part, ""));
            (normalise(key), value.trim())
        });
        let (wanted, mut known) = (normalise(name), Vec::new());
        for kind in kinds {
            if kind.name() == wanted {
                return Self::of_kind(kind, &given.collect::<Vec<_>>());
            }
            known.push(kind.name());
        }
        Err(PolicyError::UnknownPolicy { name: name.trim().to_owned(), known })
    }

    pub(in crate::policy) fn of_kind(
        kind: &PolicyKind,
        given: &[(String, &str)],
    ) -> Result<Self, PolicyError> {
        let settings = Settings::new(kind.name(), kind.settings(), given)?;
        let mut name = kind.name().to_owned();
        name.extend(given.iter().map(|(key, value)| format!(":{key}={value}")));
        let build = kind.build;
        Ok(Self { name, build: Arc::new(move |frames| build(&settings, frames)) })
    }

    /// One of the library's policies, with its default settings.
    pub(in crate::policy) fn standard(kind: &PolicyKind) -> Self {
        Self::of_kind(kind, &[]).expect("a policy accepts its own defaults")
    }

    pub(crate) fn build(&self, frames: usize) -> Box<dyn Replacer> {
        (self.build)(frames)
    }
}

fn normalise(name: &str) -> String {
    name.trim().to_ascii_lowercase().replace('_', "-")
}

impl Default for Policy {
    fn default() -> Self {
        Self::adaptive()
    }
}

impl FromStr for Policy {
    type Err = PolicyError;

    fn from_str(text: &str) -> Result<Self, PolicyError> {
        Self::parse_among(text, Self::catalogue())
    }
}

impl fmt::Display for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.name)
    }
}

impl fmt::Debug for Policy {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_tuple("Policy").field(&self.name).finish()
    }
}
