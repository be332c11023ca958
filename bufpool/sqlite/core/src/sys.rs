//! The constants and structures of `sqlite3.h` that a VFS needs, under their names there.
//!
//! `libsqlite3-sys` has them too, but it either links a SQLite or refuses a host older than its
//! own header. A test build compares each value and each field's offset with that crate's.

#![allow(missing_docs, non_camel_case_types, non_snake_case, reason = "sqlite3.h is the source")]

use std::ffi::{c_char, c_int, c_void};

macro_rules! constants {
    ($($name:ident = $value:literal,)*) => {$(
        pub const $name: c_int = $value;
        #[cfg(test)]
        const _: () = assert!($name == libsqlite3_sys::$name);
    )*};
}

macro_rules! structure {
    ($name:ident { $($field:ident: $type:ty,)* }) => {
        #[repr(C)]
        #[derive(Debug)]
        pub struct $name {
            $(pub $field: $type,)*
        }
        #[cfg(test)]
        const _: () = {
            use std::mem::offset_of;
            assert!(size_of::<$name>() == size_of::<libsqlite3_sys::$name>());
            $(assert!(offset_of!($name, $field) == offset_of!(libsqlite3_sys::$name, $field));)*
        };
    };
}

/// The type of a method, which may be absent.
macro_rules! method {
    ($($argument:ty),* $(=> $output:ty)?) => {
        Option<unsafe extern "C" fn($($argument),*) $(-> $output)?>
    };
}

constants! {
    SQLITE_OK = 0,
    SQLITE_ERROR = 1,
    SQLITE_BUSY = 5,
    SQLITE_NOMEM = 7,
    SQLITE_READONLY = 8,
    SQLITE_IOERR = 10,
    SQLITE_NOTFOUND = 12,
    SQLITE_FULL = 13,
    SQLITE_CANTOPEN = 14,
    SQLITE_READONLY_DIRECTORY = 1544,

    SQLITE_IOERR_READ = 266,
    SQLITE_IOERR_SHORT_READ = 522,
    SQLITE_IOERR_WRITE = 778,
    SQLITE_IOERR_FSYNC = 1034,
    SQLITE_IOERR_TRUNCATE = 1546,
    SQLITE_IOERR_FSTAT = 1802,
    SQLITE_IOERR_UNLOCK = 2058,
    SQLITE_IOERR_DELETE = 2570,
    SQLITE_IOERR_CHECKRESERVEDLOCK = 3594,
    SQLITE_IOERR_LOCK = 3850,
    SQLITE_IOERR_CLOSE = 4106,
    SQLITE_IOERR_SHMLOCK = 5130,
    SQLITE_IOERR_SHMMAP = 5386,

    SQLITE_OPEN_READONLY = 1,
    SQLITE_OPEN_READWRITE = 2,
    SQLITE_OPEN_CREATE = 4,
    SQLITE_OPEN_DELETEONCLOSE = 8,
    SQLITE_OPEN_URI = 64,
    SQLITE_OPEN_MAIN_DB = 256,
    SQLITE_OPEN_MAIN_JOURNAL = 2048,
    SQLITE_OPEN_SUPER_JOURNAL = 16384,
    SQLITE_OPEN_WAL = 524288,

    SQLITE_IOCAP_POWERSAFE_OVERWRITE = 4096,
    SQLITE_IOCAP_SUBPAGE_READ = 32768,

    SQLITE_LOCK_NONE = 0,
    SQLITE_LOCK_SHARED = 1,
    SQLITE_LOCK_RESERVED = 2,
    SQLITE_LOCK_PENDING = 3,
    SQLITE_LOCK_EXCLUSIVE = 4,

    SQLITE_SHM_UNLOCK = 1,
    SQLITE_SHM_SHARED = 4,
    SQLITE_SHM_NLOCK = 8,

    SQLITE_FCNTL_LOCKSTATE = 1,
    SQLITE_FCNTL_LAST_ERRNO = 4,
    SQLITE_FCNTL_SIZE_HINT = 5,
    SQLITE_FCNTL_CHUNK_SIZE = 6,
    SQLITE_FCNTL_PERSIST_WAL = 10,
    SQLITE_FCNTL_VFSNAME = 12,
    SQLITE_FCNTL_POWERSAFE_OVERWRITE = 13,
    SQLITE_FCNTL_TEMPFILENAME = 16,
    SQLITE_FCNTL_MMAP_SIZE = 18,
    SQLITE_FCNTL_HAS_MOVED = 20,
    SQLITE_FCNTL_SYNC = 21,
    SQLITE_FCNTL_CKPT_DONE = 37,
    SQLITE_FCNTL_CKPT_START = 39,
    SQLITE_FCNTL_EXTERNAL_READER = 40,
    SQLITE_FCNTL_NULL_IO = 43,
}

type FilePointer = *mut sqlite3_file;
type VfsPointer = *mut sqlite3_vfs;
pub type AnyFunction = method!();

structure!(sqlite3_file {
    pMethods: *const sqlite3_io_methods,
});

structure!(sqlite3_io_methods {
    iVersion: c_int,
    xClose: method!(FilePointer => c_int),
    xRead: method!(FilePointer, *mut c_void, c_int, i64 => c_int),
    xWrite: method!(FilePointer, *const c_void, c_int, i64 => c_int),
    xTruncate: method!(FilePointer, i64 => c_int),
    xSync: method!(FilePointer, c_int => c_int),
    xFileSize: method!(FilePointer, *mut i64 => c_int),
    xLock: method!(FilePointer, c_int => c_int),
    xUnlock: method!(FilePointer, c_int => c_int),
    xCheckReservedLock: method!(FilePointer, *mut c_int => c_int),
    xFileControl: method!(FilePointer, c_int, *mut c_void => c_int),
    xSectorSize: method!(FilePointer => c_int),
    xDeviceCharacteristics: method!(FilePointer => c_int),
    xShmMap: method!(FilePointer, c_int, c_int, c_int, *mut *mut c_void => c_int),
    xShmLock: method!(FilePointer, c_int, c_int, c_int => c_int),
    xShmBarrier: method!(FilePointer),
    xShmUnmap: method!(FilePointer, c_int => c_int),
    xFetch: method!(FilePointer, i64, c_int, *mut *mut c_void => c_int),
    xUnfetch: method!(FilePointer, i64, *mut c_void => c_int),
});

structure!(sqlite3_vfs {
    iVersion: c_int,
    szOsFile: c_int,
    mxPathname: c_int,
    pNext: VfsPointer,
    zName: *const c_char,
    pAppData: *mut c_void,
    xOpen: method!(VfsPointer, *const c_char, FilePointer, c_int, *mut c_int => c_int),
    xDelete: method!(VfsPointer, *const c_char, c_int => c_int),
    xAccess: method!(VfsPointer, *const c_char, c_int, *mut c_int => c_int),
    xFullPathname: method!(VfsPointer, *const c_char, c_int, *mut c_char => c_int),
    xDlOpen: method!(VfsPointer, *const c_char => *mut c_void),
    xDlError: method!(VfsPointer, c_int, *mut c_char),
    xDlSym: method!(VfsPointer, *mut c_void, *const c_char => AnyFunction),
    xDlClose: method!(VfsPointer, *mut c_void),
    xRandomness: method!(VfsPointer, c_int, *mut c_char => c_int),
    xSleep: method!(VfsPointer, c_int => c_int),
    xCurrentTime: method!(VfsPointer, *mut f64 => c_int),
    xGetLastError: method!(VfsPointer, c_int, *mut c_char => c_int),
    xCurrentTimeInt64: method!(VfsPointer, *mut i64 => c_int),
    xSetSystemCall: method!(VfsPointer, *const c_char, AnyFunction => c_int),
    xGetSystemCall: method!(VfsPointer, *const c_char => AnyFunction),
    xNextSystemCall: method!(VfsPointer, *const c_char => *const c_char),
});
