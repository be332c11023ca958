//! Temporary files and super-journals, which the base VFS implements. This wrapper only checks which
//! process is calling.
//!
//! A child of `fork` shares these files with its parent, so in a child they refuse every call (rule
//! 12).

use std::ffi::{c_char, c_int, c_void};
use std::ptr;

use crate::sys::{self, SQLITE_OK, sqlite3_file, sqlite3_io_methods, sqlite3_vfs};
use bufpool::os::Process;

use super::report;
use crate::error::VfsError;

/// The base VFS's file follows this struct in memory, with the alignment that SQLite provides.
#[repr(C, align(8))]
pub(super) struct BaseFile {
    outer: sqlite3_file,
    process: Process,
}

/// Only main databases have a WAL index.
static METHODS: sqlite3_io_methods = sqlite3_io_methods {
    iVersion: 3,
    xClose: Some(close),
    xRead: Some(read),
    xWrite: Some(write),
    xTruncate: Some(truncate),
    xSync: Some(sync),
    xFileSize: Some(file_size),
    xLock: Some(lock),
    xUnlock: Some(unlock),
    xCheckReservedLock: Some(check_reserved_lock),
    xFileControl: Some(file_control),
    xSectorSize: Some(sector_size),
    xDeviceCharacteristics: Some(characteristics),
    xShmMap: None,
    xShmLock: None,
    xShmBarrier: None,
    xShmUnmap: None,
    xFetch: Some(fetch),
    xUnfetch: Some(unfetch),
};

/// # Safety
/// `base` must be a registered VFS, and the other arguments must satisfy V1. `file` must have space
/// for a `BaseFile` followed by the base VFS's file.
pub(super) unsafe fn open(
    base: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    // SAFETY: V1, for both files. SQLite closes a file that has methods even if opening it failed.
    unsafe {
        let inner = file.cast::<BaseFile>().add(1).cast::<sqlite3_file>();
        (*inner).pMethods = ptr::null();
        let code = (*base)
            .xOpen
            .map_or(sys::SQLITE_CANTOPEN, |open| open(base, name, inner, flags, granted));
        let methods = if (*inner).pMethods.is_null() { ptr::null() } else { &raw const METHODS };
        let outer = sqlite3_file { pMethods: methods };
        file.cast::<BaseFile>().write(BaseFile { outer, process: Process::current() });
        code
    }
}

/// Opens `name` with the base VFS, and closes it again after `work`.
///
/// # Safety
/// `base` must be a registered VFS, and `name` a valid name for a file with these `flags` (V1).
pub(super) unsafe fn with_file(
    base: *mut sqlite3_vfs,
    name: *const c_char,
    flags: c_int,
    work: impl FnOnce(*mut sqlite3_file) -> c_int,
) -> c_int {
    // SAFETY: V1 and V2. The memory is large enough, aligned, and outlives the file.
    unsafe {
        let size = size_of::<BaseFile>() + (*base).szOsFile as usize;
        let mut memory = vec![0u64; size.div_ceil(size_of::<u64>())];
        let file = memory.as_mut_ptr().cast::<sqlite3_file>();
        let code = match open(base, name, file, flags, ptr::null_mut()) {
            SQLITE_OK => work(file),
            refusal => refusal,
        };
        if !(*file).pMethods.is_null() {
            close(file);
        }
        code
    }
}

/// Like [`with_file`], for file controls whose answers do not depend on the file.
///
/// # Safety
/// `base` must be a registered VFS.
unsafe fn with_any_file(
    base: *mut sqlite3_vfs,
    work: impl FnOnce(*mut sqlite3_file) -> c_int,
) -> c_int {
    let flags = sys::SQLITE_OPEN_READONLY | sys::SQLITE_OPEN_SUPER_JOURNAL;
    // SAFETY: V1. A super-journal's name is a plain C string.
    unsafe { with_file(base, c"/dev/null".as_ptr(), flags, work) }
}

/// Answers `SQLITE_FCNTL_TEMPFILENAME`.
///
/// # Safety
/// `base` must be a registered VFS, and `out` must satisfy V3.
pub(super) unsafe fn temporary_name(base: *mut sqlite3_vfs, out: *mut c_void) -> c_int {
    // SAFETY: V1 to V3.
    unsafe { with_any_file(base, |file| file_control(file, sys::SQLITE_FCNTL_TEMPFILENAME, out)) }
}

/// Returns the `mmap_size` that SQLite grants for `wanted`. Only the base VFS knows the limit.
///
/// # Safety
/// `base` must be a registered VFS.
pub(super) unsafe fn mmap_size(base: *mut sqlite3_vfs, wanted: i64) -> i64 {
    // Each call replaces its argument with the previous setting.
    let mut sizes = [wanted, -1];
    // SAFETY: V1 to V3.
    unsafe {
        with_any_file(base, |file| {
            for size in &mut sizes {
                file_control(file, sys::SQLITE_FCNTL_MMAP_SIZE, ptr::from_mut(size).cast());
            }
            SQLITE_OK
        });
    }
    sizes[1].max(0)
}

/// Returns the base VFS's file, unless it was inherited through `fork`.
///
/// # Safety
/// `file` must satisfy V2.
unsafe fn inner(file: *mut sqlite3_file) -> Option<*mut sqlite3_file> {
    let file = file.cast::<BaseFile>();
    // SAFETY: V2.
    unsafe { (*file).process.is_current().then(|| file.add(1).cast()) }
}

fn refuse(code: c_int) -> c_int {
    report(VfsError::inherited("a temporary file".as_ref()), code)
}

/// Defines methods that call the base VFS's method, or return the value after `or` if the file is
/// inherited.
macro_rules! forward {
    ($($name:ident = $field:ident($($argument:ident: $type:ty),*), or $inherited:expr;)*) => {$(
        unsafe extern "C" fn $name(file: *mut sqlite3_file, $($argument: $type),*) -> c_int {
            // SAFETY: V2, and SQLite's arguments are passed on unchanged.
            unsafe {
                let Some(inner) = inner(file) else { return $inherited };
                (*(*inner).pMethods).$field.map_or(SQLITE_OK, |method| method(inner, $($argument),*))
            }
        }
    )*};
}

// An inherited file is not even closed, because its descriptor number may now belong to another
// file.
forward! {
    close = xClose(), or SQLITE_OK;
    read = xRead(out: *mut c_void, size: c_int, at: i64), or refuse(sys::SQLITE_IOERR_READ);
    write = xWrite(bytes: *const c_void, size: c_int, at: i64), or refuse(sys::SQLITE_IOERR_WRITE);
    truncate = xTruncate(len: i64), or refuse(sys::SQLITE_IOERR_TRUNCATE);
    sync = xSync(flags: c_int), or refuse(sys::SQLITE_IOERR_FSYNC);
    file_size = xFileSize(out: *mut i64), or refuse(sys::SQLITE_IOERR_FSTAT);
    lock = xLock(level: c_int), or refuse(sys::SQLITE_IOERR_LOCK);
    unlock = xUnlock(level: c_int), or SQLITE_OK;
    check_reserved_lock = xCheckReservedLock(out: *mut c_int), or refuse(sys::SQLITE_IOERR_CHECKRESERVEDLOCK);
    file_control = xFileControl(code: c_int, data: *mut c_void), or sys::SQLITE_NOTFOUND;
    sector_size = xSectorSize(), or 0;
    characteristics = xDeviceCharacteristics(), or 0;
}

/// Returns the base VFS's file, if that file supports memory mapping.
///
/// # Safety
/// `file` must satisfy V2.
unsafe fn mappable(file: *mut sqlite3_file) -> Option<*mut sqlite3_file> {
    // SAFETY: V2.
    unsafe { inner(file).filter(|&inner| (*(*inner).pMethods).iVersion >= 3) }
}

/// If this returns no mapping, SQLite falls back to `xRead`.
unsafe extern "C" fn fetch(
    file: *mut sqlite3_file,
    at: i64,
    size: c_int,
    out: *mut *mut c_void,
) -> c_int {
    // SAFETY: V2 and V3, and SQLite's arguments are passed on unchanged.
    unsafe {
        out.write(ptr::null_mut());
        let Some(inner) = mappable(file) else { return SQLITE_OK };
        (*(*inner).pMethods).xFetch.map_or(SQLITE_OK, |fetch| fetch(inner, at, size, out))
    }
}

unsafe extern "C" fn unfetch(file: *mut sqlite3_file, at: i64, address: *mut c_void) -> c_int {
    // SAFETY: V2, and SQLite's arguments are passed on unchanged.
    unsafe {
        let Some(inner) = mappable(file) else { return SQLITE_OK };
        (*(*inner).pMethods).xUnfetch.map_or(SQLITE_OK, |unfetch| unfetch(inner, at, address))
    }
}
