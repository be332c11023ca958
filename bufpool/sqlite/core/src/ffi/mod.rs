//! The boundary with C: the tables of functions that SQLite calls.
//!
//! SAFETY comments cite these parts of SQLite's contract with a VFS:
//!
//! - **V1.** A VFS method gets the `sqlite3_vfs` that was registered. `xOpen` also gets `szOsFile`
//!   aligned bytes for the file, and a name that is null or a C string.
//! - **V2.** A file method gets a file that `xOpen` has initialised and `xClose` has not closed.
//!   Calls on one file never overlap.
//! - **V3.** Buffers have the stated size, and other pointers have the type that `sqlite3.h`
//!   documents. During the call they are valid, and only the callee uses them.
//! - **V4.** The name of a main database is a `sqlite3_filename`, which lasts until `xClose`.
//! - **V5.** The [`Host`]'s functions are those of one SQLite, which stays loaded.

mod base_file;
mod file;
mod host;
mod journal_names;
mod vfs;

use std::ffi::{CString, c_int};
use std::panic::{AssertUnwindSafe, catch_unwind};

pub use host::Host;
use host::host;
pub use vfs::{Vfs, make_default};

use crate::error::{Result, VfsError};

/// Runs a method for SQLite. An error or a panic is logged and becomes a result code.
#[inline]
fn guarded(default_code: c_int, method: impl FnOnce() -> Result<c_int>) -> c_int {
    match catch_unwind(AssertUnwindSafe(method)) {
        Ok(Ok(code)) => code,
        Ok(Err(error)) => report(error, default_code),
        Err(payload) => {
            // Dropping the payload could panic again.
            std::mem::forget(payload);
            report(VfsError::Io("a panic was caught".to_owned()), default_code)
        }
    }
}

#[cold]
fn report(error: VfsError, default_code: c_int) -> c_int {
    let (code, reason) = error.into_parts(default_code);
    if let Some(reason) = reason.and_then(|reason| CString::new(reason).ok()) {
        // SAFETY: the format takes one C string, and gets one.
        unsafe { (host().log)(code, c"bufpool: %s".as_ptr(), reason.as_ptr()) };
    }
    code
}
