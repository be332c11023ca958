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
//! - **V4.** The name of a main database, a journal or a WAL is a `sqlite3_filename`, which lasts
//!   until `xClose`.
//! - **V5.** The [`Host`]'s functions are those of one SQLite, which stays loaded.

mod base_file;
mod file;
mod file_controls;
mod host;
mod journal_names;
mod log_file;
mod open;
mod vfs;

use std::ffi::{CString, c_int, c_void};
use std::slice;

use bufpool::os::contain;

pub use host::Host;
use host::host;
pub use vfs::{Vfs, make_default};

use crate::error::{Result, VfsError};
use crate::read_buffer::ReadBuffer;
use crate::sys::{SQLITE_IOERR_SHORT_READ, SQLITE_OK};

/// Runs a method for SQLite. An error or a panic is logged and becomes a result code.
#[inline]
fn guarded(default_code: c_int, method: impl FnOnce() -> Result<c_int>) -> c_int {
    contain(method)
        .unwrap_or_else(|panic| Err(VfsError::new("a panic was caught".as_ref(), &panic)))
        .unwrap_or_else(|error| report(error, default_code))
}

/// The result code of a method that returns nothing.
fn ok((): ()) -> c_int {
    SQLITE_OK
}

#[cold]
fn report(error: VfsError, default_code: c_int) -> c_int {
    let code = error.code.unwrap_or(default_code);
    if let Some(reason) = error.reason.and_then(|reason| CString::new(&*reason).ok()) {
        // SAFETY: V5. The format takes one C string, and gets one.
        unsafe { (host().log)(code, c"bufpool: %s".as_ptr(), reason.as_ptr()) };
    }
    // `sqlite3_system_errno` reports this. The call that failed may have run on another thread.
    errno::set_errno(errno::Errno(error.errno.unwrap_or(0)));
    code
}

/// Implements `xRead` with a function that returns how many bytes came from the file.
///
/// # Safety
/// `out` and `size` must satisfy V3.
#[inline]
unsafe fn read_with(
    out: *mut c_void,
    size: c_int,
    read: impl FnOnce(ReadBuffer<'_>) -> Result<usize>,
) -> Result<c_int> {
    // SAFETY: V3.
    let buffer = ReadBuffer(unsafe { slice::from_raw_parts_mut(out.cast(), size as usize) });
    let is_short = read(buffer)? < size as usize;
    Ok(if is_short { SQLITE_IOERR_SHORT_READ } else { SQLITE_OK })
}
