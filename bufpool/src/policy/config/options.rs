//! Typed builders for the policies that have settings. A setting that is not set keeps its default.
//!
//! ```
//! use bufpool::policy::options;
//!
//! let policy = options::Gclock::new().max(3).build()?;
//! assert_eq!(policy.to_string(), "gclock:max=3");
//! # Ok::<(), bufpool::policy::PolicyError>(())
//! ```

use std::collections::BTreeMap;
use std::time::Duration;

use super::catalogue;
use super::choice::Policy;
use super::error::PolicyError;

/// Declares a builder whose methods each write one `key=value`, so that typed and parsed settings
/// have the same defaults and limits.
macro_rules! options {
    ($(#[$doc:meta])* $name:ident for $kind:ident {
        $($(#[$method_doc:meta])* $method:ident($type:ty) => $key:literal = $format:literal;)*
    }) => {
        $(#[$doc])*
        #[derive(Clone, Debug, Default)]
        #[must_use]
        pub struct $name(BTreeMap<&'static str, String>);

        impl $name {
            /// Starts with every setting at its default.
            pub fn new() -> Self {
                Self::default()
            }

            $($(#[$method_doc])*
            pub fn $method(mut self, value: $type) -> Self {
                self.0.insert($key, format!($format, value));
                self
            })*

            /// Returns the policy with these settings.
            ///
            /// # Errors
            /// If a value is out of range.
            pub fn build(&self) -> Result<Policy, PolicyError> {
                let given: Vec<_> =
                    self.0.iter().map(|(key, value)| (key.to_string(), value.as_str())).collect();
                Policy::of_kind(&catalogue::$kind, &given)
            }
        }
    };
}

options! {
    /// The settings of [`Policy::adaptive`].
    Adaptive for ADAPTIVE {
        /// Sets the cost of a write-back relative to a read, from 0 to 100. At the default of 0,
        /// dirty pages are treated like clean ones.
        write_cost(f64) => "write-cost" = "{}";
        /// Sets the seed, which varies the frames that are sampled and the evicted pages that are
        /// forgotten. The default is 0.
        seed(u64) => "seed" = "{}";
    }
}

options! {
    /// The settings of [`Policy::gclock`].
    Gclock for GCLOCK {
        /// Sets the highest usage count, from 1 to 255. The default is 5.
        max(u32) => "max" = "{}";
    }
}

options! {
    /// The settings of [`Policy::clock_pro`].
    ClockPro for CLOCK_PRO {
        /// Sets how many evicted pages may be in their test period.
        ghosts(usize) => "ghosts" = "{}";
        /// Sets `ghosts` as a percentage of the frames, up to 1000. The default is 200.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::midpoint`].
    Midpoint for MIDPOINT {
        /// Sets the old sublist's percentage of the list, from 5 to 95. The default is 37.
        old_pct(u32) => "old-pct" = "{}";
        /// Sets how long after a page's first access a hit promotes it to the young sublist, up to
        /// a day. The default is 1 s.
        old_time(Duration) => "old-time" = "{:?}";
    }
}

options! {
    /// The settings of [`Policy::lru_k`].
    LruK for LRU_K {
        /// Sets how many references to each page are remembered, from 1 to 8. The default is 2.
        k(u32) => "k" = "{}";
        /// Sets the correlated reference period, in requests. Accesses to a page that are at most
        /// this far apart count as one reference.
        correlated(usize) => "correlated" = "{}";
        /// Sets `correlated` as a percentage of the frames, up to 1000. The default is 20.
        correlated_pct(u32) => "correlated" = "{}%";
        /// Sets how many evicted pages are remembered.
        history(usize) => "history" = "{}";
        /// Sets `history` as a percentage of the frames, up to 1000. The default is 100.
        history_pct(u32) => "history" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::two_q`].
    TwoQ for TWO_Q {
        /// Sets the FIFO queue's percentage of the frames, from 1 to 99. The default is 25.
        in_pct(u32) => "in-pct" = "{}";
        /// Sets how many pages that left the FIFO are remembered.
        ghosts(usize) => "ghosts" = "{}";
        /// Sets `ghosts` as a percentage of the frames, up to 1000. The default is 50.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::lirs`].
    Lirs for LIRS {
        /// Sets the percentage of the frames for cold (HIR) pages, from 1 to 99. The default is 1.
        hir_pct(u32) => "hir-pct" = "{}";
        /// Sets how many evicted pages the stack may hold.
        ghosts(usize) => "ghosts" = "{}";
        /// Sets `ghosts` as a percentage of the frames, up to 1000. The default is 200.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::s3_fifo`].
    S3Fifo for S3_FIFO {
        /// Sets the small queue's percentage of the frames, from 1 to 99. The default is 10.
        small_pct(u32) => "small-pct" = "{}";
        /// Sets how many pages that left the small queue are remembered.
        ghosts(usize) => "ghosts" = "{}";
        /// Sets `ghosts` as a percentage of the frames, up to 1000. The default is 90.
        ghosts_pct(u32) => "ghosts" = "{}%";
        /// Sets how many hits a page needs to move to the main queue, from 1 to 3. The default is
        /// 2.
        promote(u32) => "promote" = "{}";
    }
}

options! {
    /// The settings of [`Policy::w_tinylfu`].
    WTinyLfu for W_TINYLFU {
        /// Sets the window's initial percentage of the frames, from 1 to 99. The default is 1.
        window_pct(u32) => "window-pct" = "{}";
        /// Sets whether hill climbing on the hit ratio adjusts the window's size. The default is
        /// true.
        climb(bool) => "climb" = "{}";
        /// Sets whether a Bloom filter absorbs each page's first access. The default is false.
        doorkeeper(bool) => "doorkeeper" = "{}";
    }
}

options! {
    /// The settings of [`Policy::slru`].
    Slru for SLRU {
        /// Sets the protected segment's percentage of the frames, from 1 to 99. The default is 80.
        protected_pct(u32) => "protected-pct" = "{}";
    }
}
