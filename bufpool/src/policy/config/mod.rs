//! Choosing a policy: the catalogue, settings, typed options and parsing.

pub mod options;

mod catalogue;
mod choice;
mod error;
mod kind;
mod setting;

pub use choice::Policy;
pub use error::PolicyError;
pub use kind::PolicyKind;
pub use setting::{Setting, Settings};
