//! The methods of a main database file. Each converts its arguments and calls the [`Handle`].
//!
//! In a child of `fork`, the locks of an inherited file belong to the parent. Releasing a lock does
//! nothing there, and every other call that would access the file fails (rule 12).

use std::ffi::{c_int, c_void};
use std::sync::atomic::{Ordering, fence};
use std::{ptr, slice};

use crate::sys::{self, SQLITE_OK, sqlite3_file, sqlite3_io_methods};

use super::guarded;
use super::journal_names::JournalNames;
use crate::connection_locks::Level;
use crate::error::Result;
use crate::handle::Handle;
use crate::wal_index::Mode;

#[repr(C)]
pub(super) struct File {
    base: sqlite3_file,
    /// This pointer comes from a `Box`, which `close` frees.
    handle: *mut Handle,
    /// This is set only if the VFS was inherited through `fork`.
    journal_names: Option<JournalNames>,
}

impl File {
    pub(super) fn new(handle: Handle, journal_names: Option<JournalNames>) -> Self {
        let handle = Box::into_raw(Box::new(handle));
        Self { base: sqlite3_file { pMethods: &METHODS }, handle, journal_names }
    }
}

/// Version 2 of the methods supports WAL mode but not `mmap_size`, which would bypass the pool.
static METHODS: sqlite3_io_methods = sqlite3_io_methods {
    iVersion: 2,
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
    xFetch: None,
    xUnfetch: None,
};

/// # Safety
/// `file` must satisfy V2, and the reference must not outlive the method call.
unsafe fn handle<'a>(file: *mut sqlite3_file) -> &'a mut Handle {
    // SAFETY: V2.
    unsafe { &mut *(*file.cast::<File>()).handle }
}

/// Like [`guarded`], for a method whose only success code is `SQLITE_OK`.
fn attempt(default_code: c_int, method: impl FnOnce() -> Result<()>) -> c_int {
    guarded(default_code, || method().map(|()| SQLITE_OK))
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
    attempt(sys::SQLITE_IOERR_CLOSE, || handle.close())
}

unsafe extern "C" fn read(
    file: *mut sqlite3_file,
    out: *mut c_void,
    size: c_int,
    at: i64,
) -> c_int {
    // SAFETY: V2 and V3. Zeroing initialises the buffer. SQLite also requires zeros after a short
    // read.
    let (handle, buffer) = unsafe {
        out.cast::<u8>().write_bytes(0, size as usize);
        (handle(file), slice::from_raw_parts_mut(out.cast(), size as usize))
    };
    guarded(sys::SQLITE_IOERR_READ, || {
        let is_short = handle.unless_inherited()?.read(buffer, at as u64)? < buffer.len();
        Ok(if is_short { sys::SQLITE_IOERR_SHORT_READ } else { SQLITE_OK })
    })
}

unsafe extern "C" fn write(
    file: *mut sqlite3_file,
    bytes: *const c_void,
    size: c_int,
    at: i64,
) -> c_int {
    // SAFETY: V2 and V3.
    let (handle, bytes) =
        unsafe { (handle(file), slice::from_raw_parts(bytes.cast(), size as usize)) };
    attempt(sys::SQLITE_IOERR_WRITE, || handle.unless_inherited()?.write(bytes, at as u64))
}

unsafe extern "C" fn truncate(file: *mut sqlite3_file, len: i64) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    attempt(sys::SQLITE_IOERR_TRUNCATE, || handle.unless_inherited()?.truncate(len as u64))
}

unsafe extern "C" fn sync(file: *mut sqlite3_file, _flags: c_int) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    attempt(sys::SQLITE_IOERR_FSYNC, || handle.unless_inherited()?.sync())
}

unsafe extern "C" fn file_size(file: *mut sqlite3_file, out: *mut i64) -> c_int {
    // SAFETY: V2 and V3.
    attempt(sys::SQLITE_IOERR_FSTAT, || unsafe {
        handle(file).unless_inherited()?.len().map(|len| out.write(len as i64))
    })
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
    let handle = unsafe { handle(file) };
    attempt(sys::SQLITE_IOERR_LOCK, || handle.unless_inherited()?.lock(level(wanted)))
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
    guarded(sys::SQLITE_IOERR_CHECKRESERVEDLOCK, || {
        // SAFETY: V2 and V3.
        unsafe { out.write(handle(file).unless_inherited()?.has_writer().into()) };
        Ok(SQLITE_OK)
    })
}

unsafe extern "C" fn file_control(
    file: *mut sqlite3_file,
    code: c_int,
    data: *mut c_void,
) -> c_int {
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    guarded(sys::SQLITE_IOERR_WRITE, || {
        let flag = data.cast::<c_int>();
        match code {
            sys::SQLITE_FCNTL_SYNC => handle.unless_inherited()?.flush()?,
            sys::SQLITE_FCNTL_SIZE_HINT => {
                // SAFETY: V3. `data` points to a 64-bit length.
                let len = unsafe { data.cast::<i64>().read() };
                handle.unless_inherited()?.reserve(len.max(0) as u64)?;
            }
            // SAFETY: V3. `data` points to an integer that receives the answer.
            sys::SQLITE_FCNTL_HAS_MOVED => unsafe { flag.write(handle.has_moved().into()) },
            // SAFETY: V3. `data` points to an integer. A negative value asks for the current
            // setting.
            sys::SQLITE_FCNTL_PERSIST_WAL => unsafe {
                match flag.read() {
                    ..0 => flag.write(handle.keeps_wal.into()),
                    setting => handle.keeps_wal = setting > 0,
                }
            },
            _ => return Ok(sys::SQLITE_NOTFOUND),
        }
        Ok(SQLITE_OK)
    })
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
    // SAFETY: V2.
    let handle = unsafe { handle(file) };
    let mut address = None;
    let code = attempt(sys::SQLITE_IOERR_SHMMAP, || {
        address =
            handle.unless_inherited()?.map_index(region as usize, size as usize, may_grow != 0)?;
        Ok(())
    });
    // SAFETY: V3.
    unsafe { out.write(address.map_or(ptr::null_mut(), |address| address.cast_mut().cast())) };
    code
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
    attempt(sys::SQLITE_IOERR_SHMLOCK, || {
        if mode == Mode::Unlocked && handle.is_inherited() {
            return Ok(());
        }
        handle.unless_inherited()?.lock_index(first as usize..(first + count) as usize, mode)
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
