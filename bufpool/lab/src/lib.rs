//! The internals of the `bufpool` command.
//!
//! This library exists so that the project's own tests, fuzzers and benchmarks can reach them. It
//! is not an API: anything here may change in any release.
//!
//! The modules are listed in layers, from the top down. No import points up or forms a circle.

#![doc(hidden)]
#![allow(missing_docs, missing_debug_implementations)]

// The command line.
pub mod cli;

// The commands. None of them imports another.
pub mod bench;
pub mod check;
pub mod explain;
pub mod mrc;
pub mod policies;
pub mod salvage;
pub mod sim;

// The parts that commands share.
pub mod catalogue;
pub mod damage;
pub mod output;
pub mod replay;
pub mod report;
pub mod study;
pub mod trace;

// Helpers that import nothing else from this crate.
pub mod progress;
pub mod units;
pub mod usage;
