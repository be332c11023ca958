//! A policy with its settings, as a user chooses it.

use std::fmt;
use std::str::FromStr;
use std::sync::Arc;

use super::catalogue;
use super::error::PolicyError;
use super::kind::PolicyKind;
use super::setting::Settings;
use crate::policy::replacer::Replacer;

/// This is many times the length of the longest policy name with all its settings.
const MAX_TEXT_BYTES: usize = 4096;

/// A replacement policy with its settings, from which a pool or a simulator builds a [`Replacer`].
///
/// A policy is parsed from text of the form `name` or `name:key=value:key=value`, and is displayed
/// in the same form. The [default](Default) policy may change between releases, so name a policy if
/// you depend on its choice of victims.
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
    /// Whether it is one of this library's policies, whose instances share no state.
    pub(crate) is_built_in: bool,
}

impl Policy {
    /// The default policy. It learns from the workload how many hits to expect from each page for
    /// the time that it occupies a frame (its hit density), and evicts the page with the lowest.
    /// [`options::Adaptive`](super::options::Adaptive) has its settings.
    pub fn adaptive() -> Self {
        Self::with_defaults(&catalogue::ADAPTIVE)
    }

    /// PostgreSQL's clock sweep, which keeps a usage count for each page.
    /// [`options::Gclock`](super::options::Gclock) has its settings.
    pub fn gclock() -> Self {
        Self::with_defaults(&catalogue::GCLOCK)
    }

    /// LRU, which evicts the least recently used page.
    pub fn lru() -> Self {
        Self::with_defaults(&catalogue::LRU)
    }

    /// CLOCK, or second chance, which keeps one reference bit for each page.
    pub fn clock() -> Self {
        Self::with_defaults(&catalogue::CLOCK)
    }

    /// CLOCK-Pro, which approximates LIRS with reference bits.
    /// [`options::ClockPro`](super::options::ClockPro) has its settings.
    pub fn clock_pro() -> Self {
        Self::with_defaults(&catalogue::CLOCK_PRO)
    }

    /// InnoDB's LRU list with midpoint insertion.
    /// [`options::Midpoint`](super::options::Midpoint) has its settings.
    pub fn midpoint() -> Self {
        Self::with_defaults(&catalogue::MIDPOINT)
    }

    /// LRU-K, which evicts the page whose K-th most recent reference is oldest.
    /// [`options::LruK`](super::options::LruK) has its settings.
    pub fn lru_k() -> Self {
        Self::with_defaults(&catalogue::LRU_K)
    }

    /// SIEVE, a variant of CLOCK in which surviving pages keep their place in the queue.
    pub fn sieve() -> Self {
        Self::with_defaults(&catalogue::SIEVE)
    }

    /// 2Q, which passes new pages through a FIFO queue before they can enter an LRU list.
    /// [`options::TwoQ`](super::options::TwoQ) has its settings.
    pub fn two_q() -> Self {
        Self::with_defaults(&catalogue::TWO_Q)
    }

    /// ARC, the adaptive replacement cache, which balances recency against frequency.
    pub fn arc() -> Self {
        Self::with_defaults(&catalogue::ARC)
    }

    /// LIRS, which keeps the pages with the shortest reuse distances.
    /// [`options::Lirs`](super::options::Lirs) has its settings.
    pub fn lirs() -> Self {
        Self::with_defaults(&catalogue::LIRS)
    }

    /// S3-FIFO, which uses a small, a main and a ghost FIFO queue.
    /// [`options::S3Fifo`](super::options::S3Fifo) has its settings.
    pub fn s3_fifo() -> Self {
        Self::with_defaults(&catalogue::S3_FIFO)
    }

    /// W-TinyLFU, which admits pages from a small LRU window by their estimated frequency.
    /// [`options::WTinyLfu`](super::options::WTinyLfu) has its settings.
    pub fn w_tinylfu() -> Self {
        Self::with_defaults(&catalogue::W_TINYLFU)
    }

    /// Segmented LRU, which has a probationary and a protected segment.
    /// [`options::Slru`](super::options::Slru) has its settings.
    pub fn slru() -> Self {
        Self::with_defaults(&catalogue::SLRU)
    }
}

impl Policy {
    /// Wraps a policy of your own. `build` receives the number of frames and returns the
    /// [`Replacer`]. A pool calls it for each [partition](crate::PoolBuilder::partitions), and
    /// again when it is [resized](Replacer::resize).
    pub fn custom<R: Replacer>(
        name: impl Into<String>,
        build: impl Fn(usize) -> R + Send + Sync + 'static,
    ) -> Self {
        let build = Arc::new(move |frames| Box::new(build(frames)) as Box<dyn Replacer>);
        Self { name: name.into(), build, is_built_in: false }
    }

    /// Returns the name, summary and settings of every policy in this library.
    pub fn catalogue() -> &'static [PolicyKind] {
        catalogue::LIBRARY
    }

    /// Parses `name:key=value:...`, and looks the name up in `kinds`. Letter case and spaces around
    /// names are ignored, and `_` may be written for `-`.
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

    pub(super) fn of_kind(
        kind: &PolicyKind,
        given: &[(String, &str)],
    ) -> Result<Self, PolicyError> {
        let settings = Settings::new(kind.name(), kind.settings(), given)?;
        let mut name = kind.name().to_owned();
        name.extend(given.iter().map(|(key, value)| format!(":{key}={value}")));
        let (build, is_built_in) = (kind.build, kind.is_built_in);
        Ok(Self { name, build: Arc::new(move |frames| build(&settings, frames)), is_built_in })
    }

    /// One of the library's policies, with its default settings.
    fn with_defaults(kind: &PolicyKind) -> Self {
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
