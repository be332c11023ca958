//! The file controls of a main database file. It answers those that SQLite's own VFS answers.

use std::ffi::{c_char, c_int, c_void};

use super::file::{File, call, handle};
use super::{base_file, host, ok};
use crate::connection_locks::Level;
use crate::sys::{self, SQLITE_IOERR_WRITE, SQLITE_OK, sqlite3_file};

pub(super) unsafe extern "C" fn file_control(
    file: *mut sqlite3_file,
    code: c_int,
    data: *mut c_void,
) -> c_int {
    let (integer, size) = (data.cast::<c_int>(), data.cast::<i64>());
    // SAFETY: V2, and by V3 `data` has the type that `sqlite3.h` gives for `code`.
    unsafe {
        let (context, last_errno) =
            ((*file.cast::<File>()).context, (*file.cast::<File>()).last_errno);
        match code {
            sys::SQLITE_FCNTL_SYNC => {
                return call(file, SQLITE_IOERR_WRITE, |it| it.flush().map(ok));
            }
            sys::SQLITE_FCNTL_SIZE_HINT => {
                let len = size.read().max(0) as u64;
                return call(file, SQLITE_IOERR_WRITE, |handle| handle.reserve(len).map(ok));
            }
            sys::SQLITE_FCNTL_CKPT_START => {
                return call(file, SQLITE_IOERR_WRITE, |handle| {
                    handle.begin_checkpoint();
                    Ok(SQLITE_OK)
                });
            }
            sys::SQLITE_FCNTL_CKPT_DONE => {
                return call(file, SQLITE_IOERR_WRITE, |handle| handle.end_checkpoint().map(ok));
            }
            sys::SQLITE_FCNTL_TEMPFILENAME => return base_file::temporary_name(context.base, data),
            sys::SQLITE_FCNTL_VFSNAME => {
                let name = (host().mprintf)(c"%s".as_ptr(), context.name.as_ptr());
                data.cast::<*mut c_char>().write(name);
            }
            sys::SQLITE_FCNTL_LAST_ERRNO => integer.write(last_errno),
            sys::SQLITE_FCNTL_LOCKSTATE => integer.write(lock_state(handle(file).level)),
            sys::SQLITE_FCNTL_HAS_MOVED => integer.write(handle(file).has_moved().into()),
            // Other processes are locked out.
            sys::SQLITE_FCNTL_EXTERNAL_READER => integer.write(0),
            sys::SQLITE_FCNTL_NULL_IO => handle(file).settings.is_disabled = true,
            sys::SQLITE_FCNTL_CHUNK_SIZE => {
                let chunk_size = u64::try_from(integer.read()).ok().filter(|&size| size > 0);
                handle(file).settings.chunk_size = chunk_size;
            }
            sys::SQLITE_FCNTL_PERSIST_WAL => {
                get_or_set(&mut handle(file).settings.keeps_wal, &mut *integer);
            }
            sys::SQLITE_FCNTL_POWERSAFE_OVERWRITE => {
                get_or_set(&mut handle(file).settings.is_powersafe, &mut *integer);
            }
            sys::SQLITE_FCNTL_MMAP_SIZE => {
                let setting = &mut handle(file).settings.mmap_size;
                if let wanted @ 0.. = size.replace(*setting) {
                    *setting =
                        if wanted > 0 { base_file::mmap_size(context.base, wanted) } else { 0 };
                }
            }
            _ => return sys::SQLITE_NOTFOUND,
        }
    }
    SQLITE_OK
}

/// A negative argument asks for the current setting.
fn get_or_set(setting: &mut bool, argument: &mut c_int) {
    match *argument {
        ..0 => *argument = (*setting).into(),
        wanted => *setting = wanted > 0,
    }
}

fn lock_state(level: Level) -> c_int {
    match level {
        Level::Unlocked => sys::SQLITE_LOCK_NONE,
        Level::Shared => sys::SQLITE_LOCK_SHARED,
        Level::Reserved => sys::SQLITE_LOCK_RESERVED,
        Level::Pending => sys::SQLITE_LOCK_PENDING,
        Level::Exclusive => sys::SQLITE_LOCK_EXCLUSIVE,
    }
}
