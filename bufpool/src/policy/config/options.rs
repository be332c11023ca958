//! Typed settings for the policies that take any. What is not set keeps its default.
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
            /// The defaults.
            pub fn new() -> Self {
                Self::default()
            }

            $($(#[$method_doc])*
            pub fn $method(mut self, value: $type) -> Self {
                self.0.insert($key, format!($format, value));
                self
            })*

            /// The policy with these settings.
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
        /// The price of a write-back in reads, from 0 to 100. At the default of 0, dirty pages are
        /// treated like clean ones.
        write_cost(f64) => "write-cost" = "{}";
        /// Varies which pages are compared and forgotten. The default is 0.
        seed(u64) => "seed" = "{}";
    }
}

options! {
    /// The settings of [`Policy::gclock`].
    Gclock for GCLOCK {
        /// The highest count, from 1 to 255. The default is 5.
        max(u32) => "max" = "{}";
    }
}

options! {
    /// The settings of [`Policy::clock_pro`].
    ClockPro for CLOCK_PRO {
        /// How many evicted pages may still be on test.
        ghosts(usize) => "ghosts" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 200.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::midpoint`].
    Midpoint for MIDPOINT {
        /// The old part's percentage of the list, from 5 to 95. The default is 37.
        old_pct(u32) => "old-pct" = "{}";
        /// How long after its first use a hit makes a page young, up to a day. The default is 1 s.
        old_time(Duration) => "old-time" = "{:?}";
    }
}

options! {
    /// The settings of [`Policy::lru_k`].
    LruK for LRU_K {
        /// How many uses of each page are remembered, from 1 to 8. The default is 2.
        k(u32) => "k" = "{}";
        /// Touches within so many requests count as one use.
        correlated(usize) => "correlated" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 20.
        correlated_pct(u32) => "correlated" = "{}%";
        /// How many evicted pages are remembered.
        history(usize) => "history" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 100.
        history_pct(u32) => "history" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::two_q`].
    TwoQ for TWO_Q {
        /// The FIFO's percentage of the frames, from 1 to 99. The default is 25.
        in_pct(u32) => "in-pct" = "{}";
        /// How many pages that left the FIFO are remembered.
        ghosts(usize) => "ghosts" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 50.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::lirs`].
    Lirs for LIRS {
        /// The percentage of the frames for cold pages, from 1 to 99. The default is 1.
        hir_pct(u32) => "hir-pct" = "{}";
        /// How many evicted pages the stack may hold.
        ghosts(usize) => "ghosts" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 200.
        ghosts_pct(u32) => "ghosts" = "{}%";
    }
}

options! {
    /// The settings of [`Policy::s3_fifo`].
    S3Fifo for S3_FIFO {
        /// The small queue's percentage of the frames, from 1 to 99. The default is 10.
        small_pct(u32) => "small-pct" = "{}";
        /// How many pages that left the small queue are remembered.
        ghosts(usize) => "ghosts" = "{}";
        /// The same as a percentage of the frames, up to 1000. The default is 90.
        ghosts_pct(u32) => "ghosts" = "{}%";
        /// The hits that earn the main queue, from 1 to 3. The default is 2.
        promote(u32) => "promote" = "{}";
    }
}

options! {
    /// The settings of [`Policy::w_tinylfu`].
    WTinyLfu for W_TINYLFU {
        /// The window's percentage of the frames at first, from 1 to 99. The default is 1.
        window_pct(u32) => "window-pct" = "{}";
        /// Whether the window's size follows the hit ratio. By default it does.
        climb(bool) => "climb" = "{}";
        /// Whether a Bloom filter takes each page's first use. By default none does.
        doorkeeper(bool) => "doorkeeper" = "{}";
    }
}

options! {
    /// The settings of [`Policy::slru`].
    Slru for SLRU {
        /// The protected percentage of the frames, from 1 to 99. The default is 80.
        protected_pct(u32) => "protected-pct" = "{}";
    }
}
