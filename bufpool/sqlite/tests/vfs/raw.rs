//! The calls of SQLite and of the C library that have no safe wrapper.
#![allow(unsafe_code)]

use std::ffi::{CStr, CString, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr::null_mut;

use rusqlite::{Connection, ffi};

/// A file control's answer, or its result code if that is not `SQLITE_OK`.
pub(crate) type Answer<T> = Result<T, c_int>;

/// # Safety
/// `T` must be as large as what `opcode` reads and writes, and hold a valid argument for it.
unsafe fn control<T>(db: &Connection, schema: &CStr, opcode: c_int, mut data: T) -> Answer<T> {
    let pointer = (&raw mut data).cast();
    // SAFETY: the connection is open, and the caller vouches for the argument.
    match unsafe { ffi::sqlite3_file_control(db.handle(), schema.as_ptr(), opcode, pointer) } {
        ffi::SQLITE_OK => Ok(data),
        code => Err(code),
    }
}

/// Sends an opcode whose argument is an `int`.
pub(crate) fn int_control(db: &Connection, opcode: c_int, value: c_int) -> Answer<c_int> {
    #[repr(align(8))]
    struct Slot([c_int; 2]);
    assert_ne!(opcode, ffi::SQLITE_FCNTL_PRAGMA);
    // SAFETY: of the opcodes that these VFSes know, only that one takes more than eight bytes, or
    // follows a pointer in them.
    unsafe { control(db, c"main", opcode, Slot([value, 0])) }.map(|slot| slot.0[0])
}

/// Sends an opcode whose argument is a 64-bit integer.
pub(crate) fn long_control(db: &Connection, opcode: c_int, value: i64) -> Answer<i64> {
    assert_ne!(opcode, ffi::SQLITE_FCNTL_PRAGMA);
    // SAFETY: as in `int_control`.
    unsafe { control(db, c"main", opcode, value) }
}

/// Sends an opcode that answers with a string.
pub(crate) fn text_control(db: &Connection, opcode: c_int) -> Answer<String> {
    assert!([ffi::SQLITE_FCNTL_VFSNAME, ffi::SQLITE_FCNTL_TEMPFILENAME].contains(&opcode));
    // SAFETY: both opcodes store a string from `sqlite3_malloc`, which the caller must free.
    unsafe {
        let pointer: *mut c_char = control(db, c"main", opcode, null_mut())?;
        assert!(!pointer.is_null());
        let text = CStr::from_ptr(pointer).to_str().unwrap().to_owned();
        ffi::sqlite3_free(pointer.cast());
        Ok(text)
    }
}

/// The result code of `opcode`, sent with a harmless argument.
pub(crate) fn probe(db: &Connection, opcode: c_int) -> c_int {
    let code = match opcode {
        ffi::SQLITE_FCNTL_VFSNAME | ffi::SQLITE_FCNTL_TEMPFILENAME => {
            text_control(db, opcode).err()
        }
        ffi::SQLITE_FCNTL_PRAGMA => {
            let (none, name) = (std::ptr::null(), c"unheard_of".as_ptr());
            // SAFETY: it takes a slot for the result, the pragma's name, its value and a null.
            unsafe { control(db, c"main", opcode, [none, name, none, none]) }.err()
        }
        _ => long_control(db, opcode, 0).err(),
    };
    code.unwrap_or(ffi::SQLITE_OK)
}

/// The name of the VFS that has opened `schema`.
pub(crate) fn vfs_of(db: &Connection, schema: &CStr) -> String {
    // SAFETY: the opcode stores a pointer to a registered VFS, and those are never freed.
    unsafe {
        let vfs: *mut ffi::sqlite3_vfs =
            control(db, schema, ffi::SQLITE_FCNTL_VFS_POINTER, null_mut()).unwrap();
        CStr::from_ptr((*vfs).zName).to_str().unwrap().to_owned()
    }
}

/// The database file's device characteristics and sector size.
pub(crate) fn device(db: &Connection) -> (c_int, c_int) {
    // SAFETY: the opcode stores a pointer to the file, which is open as long as the connection is.
    unsafe {
        let file: *mut ffi::sqlite3_file =
            control(db, c"main", ffi::SQLITE_FCNTL_FILE_POINTER, null_mut()).unwrap();
        let methods = &*(*file).pMethods;
        (methods.xDeviceCharacteristics.unwrap()(file), methods.xSectorSize.unwrap()(file))
    }
}

pub(crate) fn system_errno(db: &Connection) -> c_int {
    // SAFETY: the connection is open.
    unsafe { ffi::sqlite3_system_errno(db.handle()) }
}

/// The extended result code and the system's error number after `sqlite3_open_v2`.
pub(crate) fn open_errors(vfs: &str, path: &Path, flags: c_int) -> (c_int, c_int) {
    let [vfs, path] =
        [vfs.as_bytes(), path.as_os_str().as_bytes()].map(|s| CString::new(s).unwrap());
    let mut db = null_mut();
    // SAFETY: both strings end in NUL. Even a failed open returns a connection to ask and close.
    unsafe {
        ffi::sqlite3_open_v2(path.as_ptr(), &raw mut db, flags, vfs.as_ptr());
        let errors = (ffi::sqlite3_extended_errcode(db), ffi::sqlite3_system_errno(db));
        ffi::sqlite3_close(db);
        errors
    }
}

/// Copies a database with the backup API, 16 pages a step, and calls `between` between steps.
pub(crate) fn back_up(source: &Connection, target: &Connection, mut between: impl FnMut()) {
    let main = c"main".as_ptr();
    // SAFETY: both connections outlive the backup, which is not used after it is finished.
    unsafe {
        let backup = ffi::sqlite3_backup_init(target.handle(), main, source.handle(), main);
        assert!(!backup.is_null());
        let last = loop {
            match ffi::sqlite3_backup_step(backup, 16) {
                ffi::SQLITE_OK => between(),
                code => break code,
            }
        };
        assert_eq!((last, ffi::sqlite3_backup_finish(backup)), (ffi::SQLITE_DONE, ffi::SQLITE_OK));
    }
}

/// The calling test must run [alone](crate::peer::alone).
pub(crate) fn set_umask(mask: libc::mode_t) {
    // SAFETY: it takes no pointer.
    unsafe { libc::umask(mask) };
}

/// Runs `body` while writes beyond `limit` bytes fail with `EFBIG`. The calling test must run
/// [alone](crate::peer::alone).
pub(crate) fn with_file_size_limit<T>(limit: libc::rlim_t, body: impl FnOnce() -> T) -> T {
    let mut old = libc::rlimit { rlim_cur: 0, rlim_max: 0 };
    // SAFETY: the pointers are to live `rlimit`s, and ignoring a signal installs no handler.
    unsafe {
        libc::signal(libc::SIGXFSZ, libc::SIG_IGN);
        assert_eq!(libc::getrlimit(libc::RLIMIT_FSIZE, &raw mut old), 0);
        let new = libc::rlimit { rlim_cur: limit, ..old };
        assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &raw const new), 0);
        let outcome = body();
        assert_eq!(libc::setrlimit(libc::RLIMIT_FSIZE, &raw const old), 0);
        outcome
    }
}
