//! The policies that can be asked for by name.

use super::{Replacer, Setting, Settings};

/// The library's policies, in the order in which they are listed.
#[rustfmt::skip]
pub(super) const LIBRARY: &[PolicyKind] = &[
    super::adaptive::KIND,
    super::gclock::KIND,
    super::clock_pro::KIND,
    super::midpoint::KIND,
    super::lru_k::KIND,
    super::lru::KIND,
    super::gclock::ONE_BIT,
    super::sieve::KIND,
    super::two_q::KIND,
    super::arc::KIND,
    super::lirs::KIND,
    super::s3_fifo::KIND,
    super::w_tinylfu::KIND,
    super::slru::KIND,
];

/// An entry in a catalogue of policies: a name, the settings that it takes, and how to build it.
///
/// The library's are in [`Policy::catalogue`](super::Policy::catalogue). To have your own parsed
/// beside them, see [`Policy::parse_among`](super::Policy::parse_among). A policy that is chosen
/// in code needs none of this, only [`Policy::custom`](super::Policy::custom).
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    name: &'static str,
    summary: &'static str,
    settings: &'static [Setting],
    pub(super) build: fn(&Settings, usize) -> Box<dyn Replacer>,
}

impl PolicyKind {
    /// An entry. Names are in lower case, with hyphens. `build` gets the checked settings and the
    /// number of frames.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings, usize) -> Box<dyn Replacer>,
    ) -> Self {
        Self { name, summary, settings, build }
    }

    /// The name by which it is asked for.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Its idea, in one line.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// The settings that it takes.
    pub fn settings(&self) -> &'static [Setting] {
        self.settings
    }
}
