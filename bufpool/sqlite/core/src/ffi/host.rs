//! The functions of SQLite that the VFS calls.

use std::ffi::{c_char, c_int, c_void};
use std::sync::OnceLock;

use crate::sys::sqlite3_vfs;

static HOST: OnceLock<Host> = OnceLock::new();

/// The SQLite on which the VFS runs. Each field is the function `sqlite3_` + its name.
#[derive(Clone, Copy, Debug)]
#[expect(missing_docs, reason = "sqlite3.h documents them")]
pub struct Host {
    pub filename_database: unsafe extern "C" fn(*const c_char) -> *const c_char,
    pub filename_journal: unsafe extern "C" fn(*const c_char) -> *const c_char,
    pub filename_wal: unsafe extern "C" fn(*const c_char) -> *const c_char,
    pub log: unsafe extern "C" fn(c_int, *const c_char, ...),
    pub mprintf: unsafe extern "C" fn(*const c_char, ...) -> *mut c_char,
    pub randomness: unsafe extern "C" fn(c_int, *mut c_void),
    pub uri_boolean: unsafe extern "C" fn(*const c_char, *const c_char, c_int) -> c_int,
    pub uri_parameter: unsafe extern "C" fn(*const c_char, *const c_char) -> *const c_char,
    pub vfs_find: unsafe extern "C" fn(*const c_char) -> *mut sqlite3_vfs,
    pub vfs_register: unsafe extern "C" fn(*mut sqlite3_vfs, c_int) -> c_int,
}

impl Host {
    /// Makes this the host, which must be done before any other call. Only the first call counts.
    ///
    /// # Safety
    /// The fields are the functions of one SQLite, which stays loaded (V5).
    pub unsafe fn install(self) {
        HOST.get_or_init(|| self);
    }
}

pub(super) fn host() -> &'static Host {
    HOST.get().expect("the host is installed first")
}
