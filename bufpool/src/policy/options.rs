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

use super::{Policy, PolicyError};

impl Policy {
    /// PostgreSQL's clock sweep. [`options::Gclock`](Gclock) has its settings.
    pub fn gclock() -> Self {
        Self::standard(&super::gclock::KIND)
    }

    /// Least recently used.
    pub fn lru() -> Self {
        Self::standard(&super::lru::KIND)
    }

    /// The one-bit clock, or second chance.
    pub fn clock() -> Self {
        Self::standard(&super::gclock::ONE_BIT)
    }
}

/// Declares a builder whose methods each write one `key=value`, so that typed and parsed settings
/// have the same defaults and limits.
macro_rules! options {
    ($(#[$doc:meta])* $name:ident for $module:ident {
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
                Policy::of_kind(&super::$module::KIND, &given)
            }
        }
    };
}

options! {
    /// The settings of [`Policy::gclock`].
    Gclock for gclock {
        /// The highest count, from 1 to 255. The default is 5.
        max(u32) => "max" = "{}";
    }
}
