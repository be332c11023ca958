//! A SQLite VFS that caches database files in one [`BufferPool`]. All the connections of the
//! process share the cached pages.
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
//! db.execute_batch("CREATE TABLE notes(text); INSERT INTO notes VALUES ('hello')")?;
//! assert!(pool.stats().pages_written() > 0);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```
//!
//! - Give the memory to the pool, and leave `cache_size` at its default, or lower it.
//! - The files remain ordinary SQLite files, at any page size and in any journal mode.
//! - Commits are as safe as with SQLite's own VFS. Even with `synchronous=OFF`, a commit survives
//!   if the process is killed.
//! - While any connection has a file open, other processes and other VFSes get `SQLITE_BUSY`.
//!   Connections with `immutable` or `nolock` do not count.
//! - If a file is overwritten between transactions, its cached pages are discarded and it is read
//!   again.
//! - A child of `fork` gets its own pool with the same settings. Connections that the child
//!   inherits return errors, and can be closed safely.
//! - The WAL is cached too, and pages stay in the pool after the last close. Temporary files bypass
//!   the pool.
//! - A failure is returned as a SQLite result code, and its cause is written to SQLite's error log.
//!
//! The crate is for Unix, and is tested on Linux. It uses whichever SQLite the application links
//! through `libsqlite3-sys`, for instance with rusqlite's feature `bundled`.

#![cfg(unix)]

#[allow(unsafe_code)]
mod linked;
mod source;

use std::io;

use bufpool::{BufferPool, RawFile, RawFileOptions};
use bufpool_sqlite_core::Vfs;

use crate::source::GivenPool;

/// Registers a VFS called `name` that caches database files in `pool`.
///
/// A connection selects the VFS by that name, or with a URI such as `file:app.db?vfs=name`. The VFS
/// stays registered until the process ends, and keeps the pool alive for as long.
///
/// # Errors
/// Fails with [`AlreadyExists`](io::ErrorKind::AlreadyExists) if a VFS with that name is already
/// registered, and with [`InvalidInput`](io::ErrorKind::InvalidInput) if the name is empty or
/// contains a NUL byte. It also fails if SQLite cannot be initialised.
pub fn register(name: &str, pool: &BufferPool) -> io::Result<()> {
    register_with(name, pool, RawFile::options())
}

/// Registers a VFS as [`register`] does, and opens its database files with `options`. Use this to
/// select a device or direct I/O. The page size and the read-only flag of `options` are ignored.
///
/// # Errors
/// Fails for the same reasons as [`register`]. An option that is not supported causes an error
/// later, when a database is opened.
pub fn register_with(name: &str, pool: &BufferPool, options: RawFileOptions) -> io::Result<()> {
    linked::install();
    Vfs::register(name, GivenPool::new(pool, options)).map(drop)
}

/// Makes the VFS called `name` the default, which a connection gets unless it names another.
/// Connections that are open already keep their VFS. Pass `"unix"` to go back to SQLite's own.
///
/// # Errors
/// Fails with [`NotFound`](io::ErrorKind::NotFound) if no VFS has that name.
pub fn make_default(name: &str) -> io::Result<()> {
    linked::install();
    bufpool_sqlite_core::make_default(name)
}
