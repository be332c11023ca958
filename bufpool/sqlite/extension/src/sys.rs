//! What the extension needs of `sqlite3.h` beyond the VFS's part, under the names there.

#![allow(non_camel_case_types, non_snake_case, reason = "sqlite3.h is the source")]

use std::ffi::{c_char, c_int, c_void};

pub(crate) use bufpool_sqlite_core::sys::{SQLITE_BUSY, SQLITE_ERROR, SQLITE_NOMEM, SQLITE_OK};

pub(crate) const SQLITE_OK_LOAD_PERMANENTLY: c_int = 256;
pub(crate) const SQLITE_INTEGER: c_int = 1;
pub(crate) const SQLITE_FLOAT: c_int = 2;
pub(crate) const SQLITE_TEXT: c_int = 3;
pub(crate) const SQLITE_NULL: c_int = 5;
pub(crate) const SQLITE_UTF8: c_int = 1;
pub(crate) const SQLITE_DETERMINISTIC: c_int = 0x800;
pub(crate) const SQLITE_DIRECTONLY: c_int = 0x80000;
pub(crate) const SQLITE_VTAB_DIRECTONLY: c_int = 3;
/// In place of a destructor, this makes SQLite copy the text.
pub(crate) const SQLITE_TRANSIENT: isize = -1;

pub(crate) type sqlite3 = c_void;
pub(crate) type sqlite3_context = c_void;
pub(crate) type sqlite3_value = c_void;
/// `sqlite3_api_routines` consists of function pointers alone, so it is read as an array of these.
pub(crate) type Routine = *const c_void;

pub(crate) type EntryPoint =
    unsafe extern "C" fn(*mut sqlite3, *mut *mut c_char, *const Routine) -> c_int;
pub(crate) type ScalarFunction =
    unsafe extern "C" fn(*mut sqlite3_context, c_int, *mut *mut sqlite3_value);

#[repr(C)]
#[derive(Default)]
pub(crate) struct sqlite3_vtab {
    pModule: *const sqlite3_module,
    nRef: c_int,
    pub(crate) zErrMsg: *mut c_char,
}

#[repr(C)]
pub(crate) struct sqlite3_vtab_cursor {
    pub(crate) pVtab: *mut sqlite3_vtab,
}

type Vtab = *mut sqlite3_vtab;
type Cursor = *mut sqlite3_vtab_cursor;
type Texts = *const *const c_char;
type Absent = Option<unsafe extern "C" fn()>;

/// Version 1 of the structure, for a table that is only read.
#[repr(C)]
pub(crate) struct sqlite3_module {
    pub(crate) iVersion: c_int,
    pub(crate) xCreate: Absent,
    pub(crate) xConnect: unsafe extern "C" fn(
        *mut sqlite3,
        *mut c_void,
        c_int,
        Texts,
        *mut Vtab,
        *mut *mut c_char,
    ) -> c_int,
    pub(crate) xBestIndex: unsafe extern "C" fn(Vtab, *mut c_void) -> c_int,
    pub(crate) xDisconnect: unsafe extern "C" fn(Vtab) -> c_int,
    pub(crate) xDestroy: Absent,
    pub(crate) xOpen: unsafe extern "C" fn(Vtab, *mut Cursor) -> c_int,
    pub(crate) xClose: unsafe extern "C" fn(Cursor) -> c_int,
    pub(crate) xFilter:
        unsafe extern "C" fn(Cursor, c_int, *const c_char, c_int, *mut *mut sqlite3_value) -> c_int,
    pub(crate) xNext: unsafe extern "C" fn(Cursor) -> c_int,
    pub(crate) xEof: unsafe extern "C" fn(Cursor) -> c_int,
    pub(crate) xColumn: unsafe extern "C" fn(Cursor, *mut sqlite3_context, c_int) -> c_int,
    pub(crate) xRowid: unsafe extern "C" fn(Cursor, *mut i64) -> c_int,
    /// The methods from `xUpdate` to `xRename`.
    pub(crate) others: [Absent; 7],
}

#[cfg(test)]
const _: () = {
    use rusqlite::ffi;
    use std::mem::offset_of;

    macro_rules! same {
        ($($constant:ident)*; $($type:ident: $($field:ident)*;)*) => {
            $(assert!($constant == ffi::$constant);)*
            $($(assert!(offset_of!($type, $field) == offset_of!(ffi::$type, $field));)*)*
        };
    }
    same! {
        SQLITE_OK_LOAD_PERMANENTLY SQLITE_INTEGER SQLITE_FLOAT SQLITE_TEXT SQLITE_NULL SQLITE_UTF8
        SQLITE_DETERMINISTIC SQLITE_DIRECTONLY SQLITE_VTAB_DIRECTONLY;
        sqlite3_vtab: pModule nRef zErrMsg;
        sqlite3_vtab_cursor: pVtab;
        sqlite3_module: xCreate xConnect xBestIndex xDisconnect xDestroy xOpen xClose xFilter xNext
            xEof xColumn xRowid;
    }
    assert!(size_of::<sqlite3_vtab>() == size_of::<ffi::sqlite3_vtab>());
    assert!(size_of::<sqlite3_module>() == offset_of!(ffi::sqlite3_module, xSavepoint));
};
