//! The VFS object. It opens main database files itself, and forwards everything else to the base
//! VFS, which is SQLite's default VFS.

use std::ffi::{CStr, CString, OsStr, c_char, c_int, c_void};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::{io, ptr};

use crate::sys::{self, sqlite3_file, sqlite3_vfs};
use bufpool::os::{Mutex, PerProcess};

use super::base_file::{self, BaseFile};
use super::file::File;
use super::journal_names::{self, JournalNames};
use super::{guarded, host, report};
use crate::error::VfsError;
use crate::handle::Handle;
use crate::registry::{PoolSource, Registries};

/// What `pAppData` points to. It is never freed.
struct Context {
    base: *mut sqlite3_vfs,
    registries: Registries,
}

/// A registered VFS. It stays registered until the process ends.
#[derive(Clone, Copy)]
pub struct Vfs(&'static Registries);

impl Vfs {
    /// Registers a VFS called `name`.
    ///
    /// # Errors
    /// If the name is taken or invalid, or if SQLite cannot be initialised.
    pub fn register(name: &str, source: impl PoolSource) -> io::Result<Self> {
        register(vfs_name(name)?, Registries::new(source)).map(Self)
    }

    /// Runs `change` while no database of this process is open or can be opened, after dropping
    /// all cached pages. This is when the [`PoolSource`] may switch to another pool.
    ///
    /// # Errors
    /// If a database is open, this returns its path.
    pub fn while_closed<T>(&self, change: impl FnOnce() -> T) -> Result<T, PathBuf> {
        self.0.current().while_closed(change)
    }

    /// Lists the files that this process has in the pool, each with its id there.
    pub fn files(&self) -> Vec<(u32, PathBuf)> {
        self.0.current().files()
    }
}

impl std::fmt::Debug for Vfs {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Vfs").finish_non_exhaustive()
    }
}

/// Makes the VFS called `name`, which need not be one of ours, SQLite's default.
///
/// # Errors
/// If there is no such VFS.
pub fn make_default(name: &str) -> io::Result<()> {
    // SAFETY: V5, and the function takes a C string.
    let vfs = unsafe { (host().vfs_find)(vfs_name(name)?.as_ptr()) };
    if vfs.is_null() {
        let message = format!("no VFS is called {name:?}: register it first");
        return Err(io::Error::new(io::ErrorKind::NotFound, message));
    }
    // SAFETY: V5. A registered VFS may be registered again.
    unsafe { (host().vfs_register)(vfs, 1) };
    Ok(())
}

fn vfs_name(name: &str) -> io::Result<CString> {
    CString::new(name).ok().filter(|name| !name.is_empty()).ok_or_else(|| {
        let message = format!("{name:?} can't name a VFS: it is empty or contains a NUL");
        io::Error::new(io::ErrorKind::InvalidInput, message)
    })
}

fn register(name: CString, registries: Registries) -> io::Result<&'static Registries> {
    /// Makes the check for the name and the registration one atomic step.
    static REGISTRATION: PerProcess<Mutex<()>> = PerProcess::new();
    let _registration = REGISTRATION.get_or_init(Mutex::default).lock();

    // SAFETY: the function takes a C string, or null for the default VFS. It initialises SQLite if
    // necessary.
    let [existing, base] =
        [name.as_ptr(), ptr::null()].map(|name| unsafe { (host().vfs_find)(name) });
    if !existing.is_null() {
        let message = format!("a VFS called {name:?} is registered already: choose another name");
        return Err(io::Error::new(io::ErrorKind::AlreadyExists, message));
    }
    if base.is_null() {
        return Err(io::Error::other("SQLite could not be initialised"));
    }
    // SAFETY: `base` is a registered VFS, and these fields of a VFS never change.
    let (version, file_size, path_max) =
        unsafe { ((*base).iVersion, (*base).szOsFile, (*base).mxPathname) };
    let context = &*Box::leak(Box::new(Context { base, registries }));
    let vfs = Box::new(sqlite3_vfs {
        iVersion: version.min(2),
        szOsFile: (size_of::<BaseFile>() as c_int + file_size).max(size_of::<File>() as c_int),
        mxPathname: path_max,
        pNext: ptr::null_mut(),
        zName: name.into_raw(),
        pAppData: ptr::from_ref(context).cast_mut().cast(),
        xOpen: Some(open),
        xDelete: Some(delete),
        xAccess: Some(access),
        xFullPathname: Some(full_pathname),
        xDlOpen: Some(dl_open),
        xDlError: Some(dl_error),
        xDlSym: Some(dl_sym),
        xDlClose: Some(dl_close),
        xRandomness: Some(randomness),
        xSleep: Some(sleep),
        xCurrentTime: Some(current_time),
        xGetLastError: Some(last_error),
        xCurrentTimeInt64: Some(current_time_millis),
        xSetSystemCall: None,
        xGetSystemCall: None,
        xNextSystemCall: None,
    });
    // SAFETY: the VFS and all that it points to are leaked, so they outlive every use.
    match unsafe { (host().vfs_register)(Box::into_raw(vfs), 0) } {
        sys::SQLITE_OK => Ok(&context.registries),
        code => Err(io::Error::other(format!("SQLite refused the VFS: error {code}"))),
    }
}

/// # Safety
/// `vfs` was made by [`register`].
unsafe fn context(vfs: *mut sqlite3_vfs) -> &'static Context {
    // SAFETY: `register` put a leaked `Context` there.
    unsafe { &*(*vfs).pAppData.cast() }
}

unsafe extern "C" fn open(
    vfs: *mut sqlite3_vfs,
    name: *const c_char,
    file: *mut sqlite3_file,
    flags: c_int,
    granted: *mut c_int,
) -> c_int {
    // SAFETY: V1.
    let Context { base, registries } = unsafe { context(vfs) };
    // SAFETY: V1. If opening fails while the methods are null, SQLite does not close the file.
    let text = unsafe {
        (*file).pMethods = ptr::null();
        (!name.is_null()).then(|| CStr::from_ptr(name))
    };
    let role = flags & (sys::SQLITE_OPEN_MAIN_DB | sys::SQLITE_OPEN_DELETEONCLOSE);
    let (Some(text), sys::SQLITE_OPEN_MAIN_DB) = (text, role) else {
        if flags & (sys::SQLITE_OPEN_MAIN_JOURNAL | sys::SQLITE_OPEN_WAL) != 0
            && let Some(code) =
                text.and_then(|text| reject_if_inherited(registries, text, sys::SQLITE_IOERR))
        {
            return code;
        }
        // SAFETY: SQLite's arguments are passed on unchanged, and our `szOsFile` is large enough
        // (V1).
        return unsafe { base_file::open(*base, name, file, flags, granted) };
    };
    guarded(sys::SQLITE_CANTOPEN, || {
        let handle = Handle::open(registries.current(), path(text), flags)?;
        let journal_names = registries.is_inherited().then(|| {
            reseed();
            // SAFETY: V4.
            unsafe { JournalNames::of(name) }
        });
        let writing = sys::SQLITE_OPEN_READWRITE | sys::SQLITE_OPEN_CREATE;
        let flags =
            if handle.is_writable { flags } else { flags & !writing | sys::SQLITE_OPEN_READONLY };
        // SAFETY: `file` has space for a `File` (V1), and `granted` is null or points to an integer
        // (V3).
        unsafe {
            file.cast::<File>().write(File::new(handle, journal_names));
            if !granted.is_null() {
                granted.write(flags);
            }
        }
        Ok(sys::SQLITE_OK)
    })
}

unsafe extern "C" fn delete(vfs: *mut sqlite3_vfs, name: *const c_char, sync: c_int) -> c_int {
    // SAFETY: V1 and V3, and SQLite's arguments are passed on unchanged.
    unsafe {
        let Context { base, registries } = context(vfs);
        reject_if_inherited(registries, CStr::from_ptr(name), sys::SQLITE_IOERR_DELETE)
            .unwrap_or_else(|| {
                (**base).xDelete.map_or(sys::SQLITE_OK, |delete| delete(*base, name, sync))
            })
    }
}

/// If `name` is the journal or the WAL of an inherited connection, logs an error and returns
/// `code`.
fn reject_if_inherited(registries: &Registries, name: &CStr, code: c_int) -> Option<c_int> {
    let is_inherited = registries.is_inherited() && journal_names::is_inherited(name);
    is_inherited.then(|| report(VfsError::inherited(path(name)), code))
}

fn path(name: &CStr) -> &Path {
    Path::new(OsStr::from_bytes(name.to_bytes()))
}

/// Keeps a child of `fork` from repeating its parent's random numbers, as SQLite's own VFS does.
fn reseed() {
    static ONCE: PerProcess<()> = PerProcess::new();
    // SAFETY: V3. With a null buffer, the call only resets the generator's seed.
    ONCE.get_or_init(|| unsafe { (host().randomness)(0, ptr::null_mut()) });
}

/// Defines methods that call the base VFS's method, or return the value after `or` if the base VFS
/// lacks that method.
macro_rules! forward {
    ($($name:ident = $field:ident($($argument:ident: $type:ty),*) -> $output:ty, or $absent:expr;)*) => {$(
        unsafe extern "C" fn $name(vfs: *mut sqlite3_vfs, $($argument: $type),*) -> $output {
            // SAFETY: V1, and SQLite's arguments are passed on unchanged.
            unsafe {
                let base = context(vfs).base;
                (*base).$field.map_or($absent, |method| method(base, $($argument),*))
            }
        }
    )*};
}

forward! {
    access = xAccess(name: *const c_char, flags: c_int, out: *mut c_int) -> c_int, or sys::SQLITE_ERROR;
    full_pathname = xFullPathname(name: *const c_char, size: c_int, out: *mut c_char) -> c_int, or sys::SQLITE_ERROR;
    dl_open = xDlOpen(name: *const c_char) -> *mut c_void, or ptr::null_mut();
    dl_error = xDlError(size: c_int, out: *mut c_char) -> (), or ();
    dl_sym = xDlSym(library: *mut c_void, name: *const c_char) -> sys::AnyFunction, or None;
    dl_close = xDlClose(library: *mut c_void) -> (), or ();
    randomness = xRandomness(size: c_int, out: *mut c_char) -> c_int, or 0;
    sleep = xSleep(microseconds: c_int) -> c_int, or 0;
    current_time = xCurrentTime(out: *mut f64) -> c_int, or sys::SQLITE_ERROR;
    last_error = xGetLastError(size: c_int, out: *mut c_char) -> c_int, or 0;
    current_time_millis = xCurrentTimeInt64(out: *mut i64) -> c_int, or sys::SQLITE_ERROR;
}
