//! The policies that can be asked for by name.

use crate::policy::{Policy, Replacer, Setting, Settings};

/// The library's policies, in the order in which they are listed.
#[rustfmt::skip]
pub(in crate::policy) const LIBRARY: &[PolicyKind] = &[
    crate::policy::builtin::adaptive::KIND,
    crate::policy::builtin::gclock::KIND,
    crate::policy::builtin::clock_pro::KIND,
    crate::policy::builtin::midpoint::KIND,
    crate::policy::builtin::lru_k::KIND,
    crate::policy::builtin::lru::KIND,
    crate::policy::builtin::gclock::ONE_BIT,
    crate::policy::builtin::sieve::KIND,
    crate::policy::builtin::two_q::KIND,
    crate::policy::builtin::arc::KIND,
    crate::policy::builtin::lirs::KIND,
    crate::policy::builtin::s3_fifo::KIND,
    crate::policy::builtin::w_tinylfu::KIND,
    crate::policy::builtin::slru::KIND,
];

/// An entry in a catalogue of policies: a name, the settings that it takes, and how to build it.
///
/// The library's are in [`Policy::catalogue`]. To have your own parsed
/// beside them, see [`Policy::parse_among`]. A policy that is chosen
/// in code needs none of this, only [`Policy::custom`].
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
/// assert_eq!(Policy::parse_among("sampled:samples=8", [&SAMPLED])?.to_string(), "sampled:samples=8");
/// assert!(Policy::parse_among("sampled:samples=0", [&SAMPLED]).is_err());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct PolicyKind {
    name: &'static str,
    summary: &'static str,
    settings: &'static [Setting],
    pub(in crate::policy) build: fn(&Settings, usize) -> Box<dyn Replacer>,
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

impl Policy {
    /// Learns from the workload what each kind of page is worth.
    /// [`options::Adaptive`](crate::policy::options::Adaptive) has its settings.
    pub fn adaptive() -> Self {
        Self::standard(&crate::policy::builtin::adaptive::KIND)
    }

    /// PostgreSQL's clock sweep.
    /// [`options::Gclock`](crate::policy::options::Gclock) has its settings.
    pub fn gclock() -> Self {
        Self::standard(&crate::policy::builtin::gclock::KIND)
    }

    /// Least recently used.
    pub fn lru() -> Self {
        Self::standard(&crate::policy::builtin::lru::KIND)
    }

    /// The one-bit clock, or second chance.
    pub fn clock() -> Self {
        Self::standard(&crate::policy::builtin::gclock::ONE_BIT)
    }

    /// CLOCK-Pro.
    /// [`options::ClockPro`](crate::policy::options::ClockPro) has its settings.
    pub fn clock_pro() -> Self {
        Self::standard(&crate::policy::builtin::clock_pro::KIND)
    }

    /// InnoDB's LRU list with midpoint insertion.
    /// [`options::Midpoint`](crate::policy::options::Midpoint) has its settings.
    pub fn midpoint() -> Self {
        Self::standard(&crate::policy::builtin::midpoint::KIND)
    }

    /// LRU-K.
    /// [`options::LruK`](crate::policy::options::LruK) has its settings.
    pub fn lru_k() -> Self {
        Self::standard(&crate::policy::builtin::lru_k::KIND)
    }

    /// SIEVE.
    pub fn sieve() -> Self {
        Self::standard(&crate::policy::builtin::sieve::KIND)
    }

    /// 2Q.
    /// [`options::TwoQ`](crate::policy::options::TwoQ) has its settings.
    pub fn two_q() -> Self {
        Self::standard(&crate::policy::builtin::two_q::KIND)
    }

    /// The adaptive replacement cache.
    pub fn arc() -> Self {
        Self::standard(&crate::policy::builtin::arc::KIND)
    }

    /// LIRS.
    /// [`options::Lirs`](crate::policy::options::Lirs) has its settings.
    pub fn lirs() -> Self {
        Self::standard(&crate::policy::builtin::lirs::KIND)
    }

    /// S3-FIFO.
    /// [`options::S3Fifo`](crate::policy::options::S3Fifo) has its settings.
    pub fn s3_fifo() -> Self {
        Self::standard(&crate::policy::builtin::s3_fifo::KIND)
    }

    /// W-TinyLFU.
    /// [`options::WTinyLfu`](crate::policy::options::WTinyLfu) has its settings.
    pub fn w_tinylfu() -> Self {
        Self::standard(&crate::policy::builtin::w_tinylfu::KIND)
    }

    /// Segmented LRU.
    /// [`options::Slru`](crate::policy::options::Slru) has its settings.
    pub fn slru() -> Self {
        Self::standard(&crate::policy::builtin::slru::KIND)
    }
}
