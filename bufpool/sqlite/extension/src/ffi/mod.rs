//! The boundary with C: the functions that SQLite calls.
//!
//! SAFETY comments cite these parts of SQLite's contract with an extension:
//!
//! - **X1.** An entry point gets an open connection, a place for an error message, and the table of
//!   routines of a SQLite that stays loaded. A later version only appends to that table.
//! - **X2.** A function gets the pointer that was registered with it, and as many values as it is
//!   told. Those and its context are valid during the call.
//! - **X3.** A table's method gets the pointer that was registered with its module, a table that
//!   `xConnect` has made, or a cursor that `xOpen` has made. None is used after it has been closed,
//!   and calls on one connection never overlap.

mod entry;
mod function;
mod table;

use bufpool::os::contain;

use crate::value::Result;

/// Runs `call` for SQLite, and turns a panic into an error.
fn guarded<T>(call: impl FnOnce() -> Result<T>) -> Result<T> {
    contain(call).unwrap_or_else(|panic| Err(format!("a panic was caught: {panic}")))
}
