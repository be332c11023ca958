//! SQLite on a buffer pool: a VFS that caches database files in one [`BufferPool`], shared by all the
//! connections of the process.
//!
//! ```
//! use bufpool::BufferPool;
//! use rusqlite::{Connection, OpenFlags};
//!
//! # let directory = tempfile::tempdir()?;
//! # let path = directory.path().join("app.db");
//! let pool = BufferPool::builder().memory(64 << 20).build()?;
//! bufpool_sqlite::register("bufpool", &pool)?;
//!
//! let db = Connection::open_with_flags_and_vfs(&path, OpenFlags::default(), "bufpool")?;
//! db.pragma_update(None, "cache_size", 32)?; // pages; leave the caching to the pool
//! db.execute_batch("CREATE TABLE notes(text); INSERT INTO notes VALUES ('hello')")?;
//! assert!(pool.stats().pages_written() > 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - Files stay ordinary SQLite files, at any page size and in any journal mode.
//! - Commits are as safe as with SQLite's own VFS. With `synchronous=OFF` they survive a kill.
//! - While any connection has a file open, other processes and other VFSes get `SQLITE_BUSY`.
//! - A file that is overwritten between transactions is read afresh.
//! - A child of `fork` gets a like pool of its own. Inherited connections give errors, and can be closed.
//! - Journals, write-ahead logs and temporary files bypass the pool.
//! - A failure becomes a result code, and its cause goes to SQLite's error log.
//!
//! The crate is for Unix, and is tested on Linux. It uses whichever SQLite the application links
//! through `libsqlite3-sys`, for instance with rusqlite's feature `bundled`.

#![cfg(unix)]

mod cache;
mod connection_locks;
mod database;
mod error;
#[allow(unsafe_code)]
mod ffi;
mod file_lock;
mod fingerprint;
mod handle;
#[allow(unsafe_code)]
mod lock_bytes;
mod registry;
mod wal_index;

use std::ffi::CString;
use std::io;

use bufpool::{BufferPool, RawFile, RawFileOptions};

use crate::registry::Registries;

/// Registers a VFS called `name` that keeps databases in `pool`.
///
/// Connections choose it by that name, or by a URI such as `file:app.db?vfs=name`. The VFS, and so
/// the pool, last until the process ends.
///
/// # Errors
/// [`AlreadyExists`](io::ErrorKind::AlreadyExists) if a VFS has that name,
/// [`InvalidInput`](io::ErrorKind::InvalidInput) if the name is empty or contains a NUL, or if SQLite
/// cannot be initialised.
pub fn register(name: &str, pool: &BufferPool) -> io::Result<()> {
    register_with(name, pool, RawFile::options())
}

/// As [`register`], with a choice of device or direct I/O. The page size of `options`, and whether
/// they are read-only, are ignored.
///
/// # Errors
/// As for `register`. Options that cannot be had show when a database is opened.
pub fn register_with(name: &str, pool: &BufferPool, options: RawFileOptions) -> io::Result<()> {
    let Some(name) = CString::new(name).ok().filter(|name| !name.is_empty()) else {
        let message = format!("{name:?} can't name a VFS: it is empty or contains a NUL");
        return Err(io::Error::new(io::ErrorKind::InvalidInput, message));
    };
    ffi::register(name, Registries::new(pool, options.page_size(pool.page_size())))
}
