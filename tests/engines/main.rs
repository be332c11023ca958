//! The byte-offset layer, and the redb example's backend on top of it.

#[path = "../../examples/redb/backend.rs"]
mod backend;
mod bytes;
mod redb_model;
