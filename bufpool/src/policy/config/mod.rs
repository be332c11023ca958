//! Choosing a policy: the catalogue, settings, typed options and parsing.

pub mod options;

pub(super) mod catalogue;
pub(super) mod choice;
pub(super) mod error;
pub(super) mod setting;
