//! A loadable SQLite extension. It registers the VFS `bufpool`, which caches database files in one
//! buffer pool, and adds SQL functions and tables to configure and watch that pool.
//!
//! It calls the SQLite that loads it, and has no Rust API. The repository's
//! `docs/sqlite-extension.md` describes its SQL.

#![cfg(unix)]

mod config;
#[allow(unsafe_code)]
mod ffi;
mod functions;
#[allow(unsafe_code)]
mod host;
mod instance;
mod pool;
mod reservation;
mod settings;
mod sys;
mod tables;
mod trace;
mod value;
