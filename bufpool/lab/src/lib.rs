//! The insides of the `bufpool` command.
//!
//! This library exists so that the project's own tests, fuzzers and benchmarks can reach them. It
//! is not an API: anything here may change in any release.

#![doc(hidden)]
#![allow(missing_docs, missing_debug_implementations)]

pub mod bench;
pub mod catalogue;
pub mod check;
pub mod cli;
pub mod damage;
pub mod explain;
pub mod mrc;
pub mod output;
pub mod policies;
pub mod progress;
pub mod replay;
pub mod report;
pub mod salvage;
pub mod sim;
pub mod study;
pub mod trace;
pub mod units;
pub mod usage;
