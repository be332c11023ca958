//! The methods of a main database file. Each converts its arguments and calls the [`Handle`].
//!
//! In a child of `fork`, the locks of an inherited file belong to the parent. Releasing a lock does
//! nothing there, and every other call that would access the file fails (rule 12).

use std::ffi::{c_int, c_void};
use std::sync::atomic::{Ordering, fence};
use std::{ptr, slice};

use super::file_controls::file_control;
use super::journal_names::JournalNames;
use super::vfs::Context;
use super::{guarded, ok, read_with};
use crate::connection_locks::Level;
use crate::error::Result;
use crate::handle::Handle;
use crate::sys::{self, SQLITE_OK, sqlite3_file, sqlite3_io_methods};
use crate::wal_index::Mode;

#[repr(C)]
pub(super) struct File {
    base: sqlite3_file,
    /// This pointer comes from a `Box`, which `close` frees.
    handle: *mut Handle,
    pub(super) context: &'static Context,
    pub(super) last_errno: c_int,
    /// This is set only if the VFS was inherited through `fork`.
    journal_names: Option<JournalNames>,
}

impl File {
    pub(super) fn new(
        handle: Handle,
        context: &'static Context,
        journal_names: Option<JournalNames>,
    ) -> Self {
        let (base, handle) = (sqlite3_file { pMethods: &METHODS }, Box::into_raw(Box::new(handle)));
        Self { base, handle, context, last_errno: 0, journal_names }
    }
}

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
    xShmMap: Some(map_index),
    xShmLock: Some(lock_index),
    xShmBarrier: Some(barrier),
    xShmUnmap: Some(unmap_index),
    xFetch: Some(fetch),
    xUnfetch: Some(unfetch),
};

/// # Safety
/// `file` must satisfy V2, and the reference must not outlive the method call.
pub(super) unsafe fn handle<'a>(file: *mut sqlite3_file) -> &'a mut Handle {
    // SAFETY: V2.
    unsafe { &mut *(*file.cast::<File>()).handle }
}

/// Runs a method unless the handle is unusable, and remembers the `errno` of a failure.
///
/// # Safety
/// `file` must satisfy V2.
#[inline]
pub(super) unsafe fn call(
    file: *mut sqlite3_file,
    default_code: c_int,
    method: impl FnOnce(&mut Handle) -> Result<c_int>,
) -> c_int {
    // SAFETY: V2.
    let (handle, last_errno) = unsafe { (handle(file), &mut (*file.cast::<File>()).last_errno) };
    guarded(default_code, || {
        let outcome = handle.if_usable().and_then(method);
        outcome.inspect_err(|error| *last_errno = error.errno.unwrap_or(*last_errno))
    })
}

unsafe extern "C" fn close(file: *mut sqlite3_file) -> c_int {
    // SAFETY: V2, which also guarantees that this is the last call on the file.
    let (handle, _journal_names) = unsafe {
        if handle(file).is_inherited() {
            return SQLITE_OK;
        }
        let File { handle, journal_names, .. } = file.cast::<File>().read();
        (Box::from_raw(handle), journal_names)
    };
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
        call(file, sys::SQLITE_IOERR_READ, |handle| {
            read_with(out, size, |buffer| handle.read(buffer, at as u64))
        })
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
        call(file, sys::SQLITE_IOERR_WRITE, |handle| handle.write(bytes, at as u64).map(ok))
    }
}

unsafe extern "C" fn truncate(file: *mut sqlite3_file, len: i64) -> c_int {
    // SAFETY: V2.
    unsafe { call(file, sys::SQLITE_IOERR_TRUNCATE, |handle| handle.truncate(len as u64).map(ok)) }
}

unsafe extern "C" fn sync(file: *mut sqlite3_file, _flags: c_int) -> c_int {
    // SAFETY: V2.
    unsafe { call(file, sys::SQLITE_IOERR_FSYNC, |handle| handle.sync().map(ok)) }
}

unsafe extern "C" fn file_size(file: *mut sqlite3_file, out: *mut i64) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        call(file, sys::SQLITE_IOERR_FSTAT, |handle| {
            out.write(handle.len()? as i64);
            Ok(SQLITE_OK)
        })
    }
}

fn level(level: c_int) -> Level {
    match level {
        sys::SQLITE_LOCK_NONE => Level::Unlocked,
        sys::SQLITE_LOCK_SHARED => Level::Shared,
        sys::SQLITE_LOCK_RESERVED => Level::Reserved,
        _ => Level::Exclusive,
    }
}

unsafe extern "C" fn lock(file: *mut sqlite3_file, wanted: c_int) -> c_int {
    // SAFETY: V2.
    unsafe { call(file, sys::SQLITE_IOERR_LOCK, |handle| handle.lock(level(wanted)).map(ok)) }
}

unsafe extern "C" fn unlock(file: *mut sqlite3_file, wanted: c_int) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    guarded(sys::SQLITE_IOERR_UNLOCK, || {
        if !handle.is_inherited() {
            handle.unlock(level(wanted));
        }
        Ok(SQLITE_OK)
    })
}

unsafe extern "C" fn check_reserved_lock(file: *mut sqlite3_file, out: *mut c_int) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        call(file, sys::SQLITE_IOERR_CHECKRESERVEDLOCK, |handle| {
            out.write(handle.has_writer()?.into());
            Ok(SQLITE_OK)
        })
    }
}

unsafe extern "C" fn sector_size(file: *mut sqlite3_file) -> c_int {
    // SAFETY: V2.
    unsafe { handle(file) }.sector_size() as c_int
}

unsafe extern "C" fn characteristics(file: *mut sqlite3_file) -> c_int {
    // SAFETY: V2.
    unsafe { handle(file) }.characteristics()
}

unsafe extern "C" fn map_index(
    file: *mut sqlite3_file,
    region: c_int,
    size: c_int,
    may_grow: c_int,
    out: *mut *mut c_void,
) -> c_int {
    // SAFETY: V2 and V3.
    unsafe {
        out.write(ptr::null_mut());
        call(file, sys::SQLITE_IOERR_SHMMAP, |handle| {
            if let Some(address) =
                handle.map_index(region as usize, size as usize, may_grow != 0)?
            {
                out.write(address.cast_mut().cast());
            }
            Ok(SQLITE_OK)
        })
    }
}

unsafe extern "C" fn lock_index(
    file: *mut sqlite3_file,
    first: c_int,
    count: c_int,
    flags: c_int,
) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    let mode = match flags {
        _ if flags & sys::SQLITE_SHM_UNLOCK != 0 => Mode::Unlocked,
        _ if flags & sys::SQLITE_SHM_SHARED != 0 => Mode::Shared,
        _ => Mode::Exclusive,
    };
    guarded(sys::SQLITE_IOERR_SHMLOCK, || {
        let slots = first as usize..(first + count) as usize;
        match mode {
            Mode::Unlocked if handle.is_inherited() => Ok(SQLITE_OK),
            Mode::Unlocked => handle.lock_index(slots, mode).map(ok),
            _ => handle.if_usable()?.lock_index(slots, mode).map(ok),
        }
    })
}

extern "C" fn barrier(_: *mut sqlite3_file) {
    fence(Ordering::SeqCst);
}

unsafe extern "C" fn unmap_index(file: *mut sqlite3_file, _delete: c_int) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    guarded(sys::SQLITE_IOERR_SHMMAP, || {
        if !handle.is_inherited() {
            handle.unmap_index();
        }
        Ok(SQLITE_OK)
    })
}

/// SQLite tells a file its `mmap_size` only if it has this method. Given no mapping, it calls
/// `xRead`.
unsafe extern "C" fn fetch(_: *mut sqlite3_file, _: i64, _: c_int, out: *mut *mut c_void) -> c_int {
    // SAFETY: V3.
    unsafe { out.write(ptr::null_mut()) };
    SQLITE_OK
}

extern "C" fn unfetch(_: *mut sqlite3_file, _: i64, _: *mut c_void) -> c_int {
    SQLITE_OK
}
