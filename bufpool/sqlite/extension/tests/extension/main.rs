//! Loads the built library into the `sqlite3` shell, into Python and into the bundled SQLite.

#![cfg(unix)]

#[allow(unsafe_code)]
mod bundled;
mod manual;
mod python;
mod shell;
mod support;
