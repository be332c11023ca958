//! Opening and deleting files by name.

use std::ffi::{CStr, OsStr, c_char, c_int};
use std::os::unix::ffi::OsStrExt;
use std::path::Path;
use std::ptr;

use bufpool::os::PerProcess;

use super::file::File;
use super::journal_names::{self, JournalNames};
use super::log_file::LogFile;
use super::vfs::{Context, context};
use super::{base_file, guarded, host, report};
use crate::cache::Locking;
use crate::error::{Result, VfsError};
use crate::handle::{Handle, Settings};
use crate::id::ConnectionId;
use crate::log_handle::LogHandle;
use crate::registry::Registries;
use crate::sys::{self, SQLITE_OK, sqlite3_file, sqlite3_vfs};

/// The arguments of `xOpen`, which satisfy V1 and V4.
#[derive(Clone, Copy)]
struct Request {
    context: &'static Context,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
}

pub(super) unsafe extern "C" fn open(
    vfs: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    // SAFETY: V1. If opening fails while the methods are null, SQLite does not close the file.
    let (context, text) = unsafe {
        (*file).pMethods = ptr::null();
        (context(vfs), (!name.is_null()).then(|| CStr::from_ptr(name)))
    };
    let request = Request { context, name, file, flags, granted };
    guarded(sys::SQLITE_CANTOPEN, || match text {
        Some(text) if !request.has(sys::SQLITE_OPEN_DELETEONCLOSE) => {
            if request.has(sys::SQLITE_OPEN_MAIN_DB) {
                request.open_database(path(text))
            } else if request.has(sys::SQLITE_OPEN_MAIN_JOURNAL | sys::SQLITE_OPEN_WAL) {
                require_own(&context.registries, text)
                    .map_err(|it| it.with_code(sys::SQLITE_IOERR))?;
                request.open_log(path(text))
            } else {
                Ok(request.pass_on())
            }
        }
        _ => Ok(request.pass_on()),
    })
}

impl Request {
    fn has(self, flags: c_int) -> bool {
        self.flags & flags != 0
    }

    fn pass_on(self) -> c_int {
        let Self { context, name, file, flags, granted } = self;
        // SAFETY: SQLite's arguments are passed on unchanged, and our `szOsFile` is large enough
        // (V1).
        unsafe { base_file::open(context.base, name, file, flags, granted) }
    }

    fn has_parameter(self, key: &CStr) -> bool {
        // SAFETY: V4 and V5.
        self.has(sys::SQLITE_OPEN_URI)
            && unsafe { !(host().uri_parameter)(self.name, key.as_ptr()).is_null() }
    }

    fn boolean(self, key: &CStr, default: bool) -> bool {
        if !self.has(sys::SQLITE_OPEN_URI) {
            return default;
        }
        // SAFETY: V4 and V5.
        unsafe { (host().uri_boolean)(self.name, key.as_ptr(), default.into()) != 0 }
    }

    fn open_database(self, path: &Path) -> Result<c_int> {
        let Self { context, name, flags, .. } = self;
        if self.has_parameter(c"modeof") {
            // The base VFS creates the file, since its versions treat a missing model differently.
            // SAFETY: V1 and V4.
            match unsafe { base_file::with_file(context.base, name, flags, |_| SQLITE_OK) } {
                SQLITE_OK => {}
                refusal => return Ok(refusal),
            }
        }
        let takes_no_lock = self.boolean(c"nolock", false) || self.boolean(c"immutable", false);
        let locking = if takes_no_lock { Locking::Skipped } else { Locking::Needed };
        let settings = Settings::new(locking, self.boolean(c"psow", true));
        let (registry, connection) = (context.registries.current(), ConnectionId(name.addr()));
        let handle = Handle::open(registry, connection, path, flags, settings)?;
        let journal_names = context.registries.is_inherited().then(|| {
            reseed();
            // SAFETY: V4.
            unsafe { JournalNames::of(name) }
        });
        Ok(self.grant(handle.is_writable, File::new(handle, context, journal_names)))
    }

    /// A journal that is opened for reading is only being inspected, so it needs no buffer.
    fn open_log(self, path: &Path) -> Result<c_int> {
        if !self.has(sys::SQLITE_OPEN_READWRITE) {
            return Ok(self.pass_on());
        }
        // SAFETY: V4 and V5.
        let connection = ConnectionId(unsafe { (host().filename_database)(self.name) }.addr());
        let Some(database) = self.context.registries.current().database_of(connection) else {
            return Ok(self.pass_on());
        };
        let may_create = self.has(sys::SQLITE_OPEN_CREATE);
        let handle = match self.has(sys::SQLITE_OPEN_WAL) {
            true => LogHandle::open_wal(&database, connection, path, may_create)?,
            false => LogHandle::open_journal(database, path, may_create)?,
        };
        Ok(self.grant(handle.file().is_writable, LogFile::new(handle)))
    }

    /// Completes the call with `opened`, which is a [`File`] or a [`LogFile`].
    fn grant<F>(self, is_writable: bool, opened: F) -> c_int {
        let writing = sys::SQLITE_OPEN_READWRITE | sys::SQLITE_OPEN_CREATE;
        let read_only = self.flags & !writing | sys::SQLITE_OPEN_READONLY;
        // SAFETY: `file` has space for either type (V1), and `granted` is null or points to an
        // integer (V3).
        unsafe {
            self.file.cast::<F>().write(opened);
            if !self.granted.is_null() {
                self.granted.write(if is_writable { self.flags } else { read_only });
            }
        }
        SQLITE_OK
    }
}

pub(super) unsafe extern "C" fn delete(
    vfs: *mut sqlite3_vfs,
    name: *const c_char,
    sync: c_int,
) -> c_int {
    // SAFETY: V1 and V3, and SQLite's arguments are passed on unchanged.
    unsafe {
        let Context { base, registries, .. } = context(vfs);
        match require_own(registries, CStr::from_ptr(name)) {
            Ok(()) => (**base).xDelete.map_or(SQLITE_OK, |delete| delete(*base, name, sync)),
            Err(error) => report(error, sys::SQLITE_IOERR_DELETE),
        }
    }
}

/// Fails if `name` is the journal or the WAL of an inherited connection.
fn require_own(registries: &Registries, name: &CStr) -> Result<()> {
    let is_inherited = registries.is_inherited() && journal_names::is_inherited(name);
    if is_inherited { Err(VfsError::inherited(path(name))) } else { Ok(()) }
}

fn path(name: &CStr) -> &Path {
    Path::new(OsStr::from_bytes(name.to_bytes()))
}

/// Keeps a child of `fork` from repeating its parent's random numbers, as SQLite's own VFS does.
fn reseed() {
    static ONCE: PerProcess<()> = PerProcess::new();
    // SAFETY: V3 and V5. With a null buffer, the call only resets the generator's seed.
    ONCE.get_or_init(|| unsafe { (host().randomness)(0, ptr::null_mut()) });
}
