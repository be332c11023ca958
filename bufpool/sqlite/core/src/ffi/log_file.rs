//! The methods of a rollback journal or a WAL. Each converts its arguments and calls the
//! [`LogHandle`].

use std::ffi::{c_int, c_void};
use std::slice;

use super::{guarded, ok, read_with};
use crate::error::Result;
use crate::handle::SECTOR_SIZE;
use crate::log_handle::LogHandle;
use crate::sys::{self, SQLITE_OK, sqlite3_file, sqlite3_io_methods};

#[repr(C)]
pub(super) struct LogFile {
    base: sqlite3_file,
    handle: LogHandle,
}

impl LogFile {
    pub(super) fn new(handle: LogHandle) -> Self {
        Self { base: sqlite3_file { pMethods: &METHODS }, handle }
    }
}

/// SQLite neither locks nor maps these files.
static METHODS: sqlite3_io_methods = sqlite3_io_methods {
    iVersion: 1,
    xClose: Some(close),
    xRead: Some(read),
    xWrite: Some(write),
    xTruncate: Some(truncate),
    xSync: Some(sync),
    xFileSize: Some(file_size),
    xLock: Some(set_lock),
    xUnlock: Some(set_lock),
    xCheckReservedLock: Some(check_reserved_lock),
    xFileControl: Some(file_control),
    xSectorSize: Some(sector_size),
    xDeviceCharacteristics: Some(characteristics),
    xShmMap: None,
    xShmLock: None,
    xShmBarrier: None,
    xShmUnmap: None,
    xFetch: None,
    xUnfetch: None,
};

/// Runs a method, unless the file was inherited through `fork`.
///
/// # Safety
/// `file` must satisfy V2.
#[inline]
unsafe fn call(
    file: *mut sqlite3_file,
    default_code: c_int,
    method: impl FnOnce(&LogHandle) -> Result<c_int>,
) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { &(*file.cast::<LogFile>()).handle };
    guarded(default_code, || method(handle.if_usable()?))
}

unsafe extern "C" fn close(file: *mut sqlite3_file) -> c_int {
    // SAFETY: V2, which also guarantees that this is the last call on the file.
    let LogFile { handle, .. } = unsafe { file.cast::<LogFile>().read() };
    if handle.if_usable().is_err() {
        std::mem::forget(handle);
        return SQLITE_OK;
    }
    guarded(sys::SQLITE_IOERR_CLOSE, || handle.close().map(ok))
}

unsafe extern "C" fn read(
    file: *mut sqlite3_file,
    out: *mut c_void,
    size: c_int,
    at: i64,
) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        call(file, sys::SQLITE_IOERR_READ, |log| read_with(out, size, |it| log.read(it, at as u64)))
    }
}

unsafe extern "C" fn write(
    file: *mut sqlite3_file,
    bytes: *const c_void,
    size: c_int,
    at: i64,
) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        let bytes = slice::from_raw_parts(bytes.cast(), size as usize);
        call(file, sys::SQLITE_IOERR_WRITE, |log| log.write(bytes, at as u64).map(ok))
    }
}

unsafe extern "C" fn truncate(file: *mut sqlite3_file, len: i64) -> c_int {
    // SAFETY: V2.
    unsafe { call(file, sys::SQLITE_IOERR_TRUNCATE, |log| log.truncate(len as u64).map(ok)) }
}

unsafe extern "C" fn sync(file: *mut sqlite3_file, _flags: c_int) -> c_int {
    // SAFETY: V2.
    unsafe { call(file, sys::SQLITE_IOERR_FSYNC, |log| log.sync().map(ok)) }
}

unsafe extern "C" fn file_size(file: *mut sqlite3_file, out: *mut i64) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        call(file, sys::SQLITE_IOERR_FSTAT, |log| {
            out.write(log.len()? as i64);
            Ok(SQLITE_OK)
        })
    }
}

extern "C" fn set_lock(_: *mut sqlite3_file, _level: c_int) -> c_int {
    SQLITE_OK
}

unsafe extern "C" fn check_reserved_lock(_: *mut sqlite3_file, out: *mut c_int) -> c_int {
    // SAFETY: V3.
    unsafe { out.write(0) };
    SQLITE_OK
}

extern "C" fn file_control(_: *mut sqlite3_file, _code: c_int, _data: *mut c_void) -> c_int {
    sys::SQLITE_NOTFOUND
}

extern "C" fn sector_size(_: *mut sqlite3_file) -> c_int {
    SECTOR_SIZE as c_int
}

/// SQLite goes by those of the database file.
extern "C" fn characteristics(_: *mut sqlite3_file) -> c_int {
    0
}
