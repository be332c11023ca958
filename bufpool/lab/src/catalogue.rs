//! Every policy that the command knows: the library's policies and the study policies.

use bufpool::policy::{Policy, PolicyError, PolicyKind};

use crate::study::STUDY;
use crate::usage::usage;

/// The name of Belady's offline optimum. It needs the whole trace in advance, so each command that
/// offers it has its own implementation.
pub const BELADY: &str = "belady";

/// The library's policies, followed by the study policies.
pub fn kinds() -> impl Iterator<Item = &'static PolicyKind> {
    Policy::catalogue().iter().chain(STUDY)
}

/// Whether `text` asks for the [optimum](BELADY).
pub fn is_belady(text: &str) -> bool {
    text.trim().eq_ignore_ascii_case(BELADY)
}

/// The policy that `name:key=value:...` stands for. A mistake in it is a [usage] error.
pub fn resolve(text: &str) -> anyhow::Result<Policy> {
    Policy::parse_among(text, kinds()).map_err(|error| match error {
        _ if is_belady(text) => {
            usage("belady must know the future, so it cannot run in a real pool")
        }
        PolicyError::UnknownPolicy { name, .. } if is_belady(&name) => {
            usage("belady takes no settings")
        }
        PolicyError::UnknownPolicy { name, mut known, .. } => {
            known.push(BELADY);
            usage(format!("unknown policy {name:?}; the policies are {}", known.join(", ")))
        }
        error => usage(error),
    })
}
