//! The SQLite that the application links.

use std::ffi::{c_char, c_int};

use bufpool_sqlite_core::Host;
use bufpool_sqlite_core::sys::sqlite3_vfs;
use libsqlite3_sys as sys;

// These two are declared again, so that they have the VFS's own type for `sqlite3_vfs`.
unsafe extern "C" {
    fn sqlite3_vfs_find(name: *const c_char) -> *mut sqlite3_vfs;
    fn sqlite3_vfs_register(vfs: *mut sqlite3_vfs, make_default: c_int) -> c_int;
}

pub(crate) fn install() {
    let host = Host {
        filename_database: sys::sqlite3_filename_database,
        filename_journal: sys::sqlite3_filename_journal,
        filename_wal: sys::sqlite3_filename_wal,
        log: sys::sqlite3_log,
        mprintf: sys::sqlite3_mprintf,
        randomness: sys::sqlite3_randomness,
        uri_boolean: sys::sqlite3_uri_boolean,
        uri_parameter: sys::sqlite3_uri_parameter,
        vfs_find: sqlite3_vfs_find,
        vfs_register: sqlite3_vfs_register,
    };
    // SAFETY: V5. The program links one SQLite.
    unsafe { host.install() };
}
