//! An entry in a catalogue of policies.

use super::setting::{Setting, Settings};
use crate::policy::replacer::Replacer;

/// An entry in a catalogue of policies: a name, the settings that it takes, and how to build it.
///
/// [`Policy::catalogue`](crate::Policy::catalogue) returns the library's entries. To parse the
/// names of your own policies as well, use [`Policy::parse_among`](crate::Policy::parse_among). A
/// policy that is chosen in code needs no entry, only [`Policy::custom`](crate::Policy::custom).
///
/// ```
/// use bufpool::policy::{Policy, PolicyKind, Setting};
///
/// # use bufpool::policy::{FrameId, Frames, Load, Replacer};
/// # struct Sampled { samples: u64 }
/// # impl Replacer for Sampled {
/// #     fn on_load(&mut self, _: Frames<'_>, _: FrameId, _: Load) {}
/// #     fn victim(&mut self, _: Frames<'_>, _: Load) -> Option<FrameId> { None }
/// #     fn on_remove(&mut self, _: Frames<'_>, _: FrameId) {}
/// # }
/// const SAMPLED: PolicyKind = PolicyKind::new(
///     "sampled",
///     "Evicts the oldest of a few pages",
///     &[Setting::integer("samples", "5", 1, 64, "how many pages are compared")],
///     |settings, _frames| Box::new(Sampled { samples: settings.integer("samples") }),
/// );
/// let policy = Policy::parse_among("sampled:samples=8", [&SAMPLED])?;
/// assert_eq!(policy.to_string(), "sampled:samples=8");
/// assert!(Policy::parse_among("sampled:samples=0", [&SAMPLED]).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    name: &'static str,
    summary: &'static str,
    settings: &'static [Setting],
    pub(super) build: fn(&Settings, usize) -> Box<dyn Replacer>,
    pub(super) is_built_in: bool,
}

impl PolicyKind {
    /// Creates an entry. The name must be in lower case, with hyphens between words. `build`
    /// receives the checked settings and the number of frames.
    pub const fn new(
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings, usize) -> Box<dyn Replacer>,
    ) -> Self {
        Self { name, summary, settings, build, is_built_in: false }
    }

    /// An entry of the library's own catalogue.
    pub(super) const fn built_in(
        name: &'static str,
        summary: &'static str,
        settings: &'static [Setting],
        build: fn(&Settings, usize) -> Box<dyn Replacer>,
    ) -> Self {
        Self { is_built_in: true, ..Self::new(name, summary, settings, build) }
    }

    /// Returns the name by which the policy is selected.
    pub fn name(&self) -> &'static str {
        self.name
    }

    /// Returns a one-line description of the policy.
    pub fn summary(&self) -> &'static str {
        self.summary
    }

    /// Returns the settings that the policy takes.
    pub fn settings(&self) -> &'static [Setting] {
        self.settings
    }
}
