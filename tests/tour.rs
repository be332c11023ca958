//! The tests that span crates.
