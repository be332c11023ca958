//! The SQLite VFS that `bufpool-sqlite` and the loadable extension share. This crate has no stable
//! API.
//!
//! It links no SQLite, because an extension must call that of its host. Each of the two passes in
//! the [`Host`]'s functions, and a [`PoolSource`].

#![cfg(unix)]

mod cache;
mod connection_locks;
mod database;
mod error;
#[allow(unsafe_code)]
mod ffi;
mod file_lock;
mod handle;
mod id;
mod journal;
#[allow(unsafe_code)]
mod lock_bytes;
mod log_file;
mod log_handle;
#[allow(unsafe_code)]
mod read_buffer;
mod registry;
pub mod sys;
mod wal;
mod wal_index;

pub use ffi::{Host, Vfs, make_default};
pub use registry::PoolSource;
