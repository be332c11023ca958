//! The errors from parsing a policy's name and settings.

use std::fmt;

/// The reason why a policy's name or settings were rejected.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum PolicyError {
    /// No policy has this name.
    #[non_exhaustive]
    UnknownPolicy {
        /// The name given.
        name: String,
        /// The names that exist.
        known: Vec<&'static str>,
    },
    /// The policy has no such setting.
    #[non_exhaustive]
    UnknownSetting {
        /// The policy's name.
        policy: &'static str,
        /// The key given.
        setting: String,
        /// The keys that exist.
        known: Vec<&'static str>,
    },
    /// A setting is given twice.
    #[non_exhaustive]
    RepeatedSetting {
        /// The policy's name.
        policy: &'static str,
        /// The setting's key.
        setting: &'static str,
    },
    /// A value is missing, malformed or out of range.
    #[non_exhaustive]
    BadValue {
        /// The policy's name.
        policy: &'static str,
        /// The setting's key.
        setting: &'static str,
        /// The value given.
        value: String,
        /// A description of the values that the setting accepts.
        accepts: String,
    },
    /// The text is longer than any policy with all its settings.
    #[non_exhaustive]
    TooLong {
        /// The maximum length in bytes.
        limit: usize,
    },
}

impl fmt::Display for PolicyError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::UnknownPolicy { name, known } => {
                write!(f, "unknown policy {name:?}; the policies are {}", known.join(", "))
            }
            Self::UnknownSetting { policy, setting, known } => {
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                write!(f, "policy {policy} has no setting {setting:?}; it takes {known}")
            }
            Self::RepeatedSetting { policy, setting } => {
                write!(f, "setting {setting} of policy {policy} is given twice")
            }
            Self::BadValue { policy, setting, value, accepts } if value.is_empty() => {
                write!(f, "{policy}:{setting}= needs a value: {accepts}")
            }
            Self::BadValue { policy, setting, value, accepts } => {
                write!(f, "setting {setting} of policy {policy} must be {accepts}, not {value:?}")
            }
            Self::TooLong { limit } => {
                write!(f, "a policy with its settings may be at most {limit} bytes long")
            }
        }
    }
}

impl std::error::Error for PolicyError {}
