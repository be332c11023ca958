//! The VFS object. It opens databases and their journals and WAL files itself, and forwards
//! everything else to the base VFS, which is the one that was the default when it was registered.

use std::ffi::{CString, c_char, c_int, c_void};
use std::path::PathBuf;
use std::{io, ptr};

use bufpool::os::{Mutex, PerProcess};

use super::base_file::BaseFile;
use super::file::File;
use super::host;
use super::log_file::LogFile;
use super::open::{delete, open};
use crate::registry::{PoolSource, Registries};
use crate::sys::{self, sqlite3_vfs};

/// What `pAppData` points to. It is never freed.
pub(super) struct Context {
    pub(super) name: CString,
    pub(super) base: *mut sqlite3_vfs,
    pub(super) registries: Registries,
}

/// One address for the function, by which a VFS of ours is recognised.
static OPEN: unsafe extern "C" fn(
    *mut sqlite3_vfs,
    *const c_char,
    *mut sys::sqlite3_file,
    c_int,
    *mut c_int,
) -> c_int = open;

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
/// If the name is invalid, or there is no such VFS.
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
    // SAFETY: `base` is a registered VFS. Only `register` gives a VFS this `xOpen`.
    let base = unsafe {
        let is_ours = (*base).xOpen.is_some_and(|it| ptr::fn_addr_eq(it, OPEN));
        if is_ours { context(base).base } else { base }
    };
    // SAFETY: `base` is a registered VFS, and these fields of a VFS never change.
    let (version, file_size, path_max) =
        unsafe { ((*base).iVersion, (*base).szOsFile, (*base).mxPathname) };
    let context = &*Box::leak(Box::new(Context { name, base, registries }));
    let vfs = Box::new(sqlite3_vfs {
        iVersion: version.min(3),
        szOsFile: (size_of::<BaseFile>() as c_int + file_size)
            .max(size_of::<File>().max(size_of::<LogFile>()) as c_int),
        mxPathname: path_max,
        pNext: ptr::null_mut(),
        zName: context.name.as_ptr(),
        pAppData: ptr::from_ref(context).cast_mut().cast(),
        xOpen: Some(OPEN),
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
        xSetSystemCall: Some(set_system_call),
        xGetSystemCall: Some(get_system_call),
        xNextSystemCall: Some(next_system_call),
    });
    // SAFETY: the VFS and all that it points to are leaked, so they outlive every use.
    match unsafe { (host().vfs_register)(Box::into_raw(vfs), 0) } {
        sys::SQLITE_OK => Ok(&context.registries),
        code => Err(io::Error::other(format!("SQLite refused the VFS: error {code}"))),
    }
}

/// # Safety
/// `vfs` was made by [`register`].
pub(super) unsafe fn context(vfs: *mut sqlite3_vfs) -> &'static Context {
    // SAFETY: `register` put a leaked `Context` there.
    unsafe { &*(*vfs).pAppData.cast() }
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
    set_system_call = xSetSystemCall(name: *const c_char, call: sys::AnyFunction) -> c_int, or sys::SQLITE_NOTFOUND;
    get_system_call = xGetSystemCall(name: *const c_char) -> sys::AnyFunction, or None;
    next_system_call = xNextSystemCall(name: *const c_char) -> *const c_char, or ptr::null();
    current_time_millis = xCurrentTimeInt64(out: *mut i64) -> c_int, or sys::SQLITE_ERROR;
}
