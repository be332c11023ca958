//! The SQLite that has loaded the extension, which is called through its `sqlite3_api_routines`.
//!
//! SAFETY comments cite the rules in `ffi/mod.rs`.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::sync::OnceLock;
use std::{mem, ptr};

use bufpool_sqlite_core::Host;
use bufpool_sqlite_core::sys::sqlite3_vfs;

use crate::sys::{EntryPoint, Routine, ScalarFunction, sqlite3, sqlite3_module};
use crate::sys::{sqlite3_context, sqlite3_value};
use crate::value::Result;

const OLDEST_VERSION: c_int = 3_040_000;
/// The positions of two routines that every version has.
const LIBVERSION_NUMBER: usize = 67;
const MPRINTF: usize = 69;

static API: OnceLock<Api> = OnceLock::new();

type Text = *const c_char;
type Printf = unsafe extern "C" fn(Text, ...) -> *mut c_char;

/// Declares the routines that we call, each with its position in the table.
macro_rules! routines {
    ($($position:tt $name:ident: fn $arguments:tt $(-> $output:ty)?;)*) => {
        /// Each field is the function `sqlite3_` + its name.
        #[derive(Clone, Copy)]
        pub(crate) struct Api {
            $(pub(crate) $name: unsafe extern "C" fn $arguments $(-> $output)?,)*
        }

        impl Api {
            /// # Safety
            /// `table` is that of SQLite 3.40 or later (X1).
            unsafe fn read(table: *const Routine) -> Result<Self> {
                Ok(Self {
                    // SAFETY: X1. SQLite 3.40 has this position, and it has the field's type.
                    $($name: unsafe { routine(table, $position) }.ok_or(concat!(
                        "this SQLite was built without sqlite3_", stringify!($name)
                    ))?,)*
                })
            }
        }

        /// The position of each routine, and its address in the SQLite that the tests link.
        #[cfg(test)]
        const LINKED: &[(usize, Routine)] = {
            mod linked {
                unsafe extern "C" {
                    $(#[link_name = concat!("sqlite3_", stringify!($name))] pub(super) fn $name();)*
                }
            }
            &[$(($position, linked::$name as Routine)),*]
        };
    };
}

routines! {
    45 create_function: fn(
        *mut sqlite3, Text, c_int, c_int, *mut c_void, ScalarFunction, Routine, Routine
    ) -> c_int;
    47 create_module: fn(*mut sqlite3, Text, *const sqlite3_module, *mut c_void) -> c_int;
    50 declare_vtab: fn(*mut sqlite3, Text) -> c_int;
    58 free: fn(*mut c_void);
    MPRINTF mprintf: fn(Text, ...) -> *mut c_char;
    79 result_double: fn(*mut sqlite3_context, f64);
    80 result_error: fn(*mut sqlite3_context, Text, c_int);
    83 result_int64: fn(*mut sqlite3_context, i64);
    84 result_null: fn(*mut sqlite3_context);
    101 user_data: fn(*mut sqlite3_context) -> *mut c_void;
    103 value_bytes: fn(*mut sqlite3_value) -> c_int;
    105 value_double: fn(*mut sqlite3_value) -> f64;
    107 value_int64: fn(*mut sqlite3_value) -> i64;
    109 value_text: fn(*mut sqlite3_value) -> *const u8;
    113 value_type: fn(*mut sqlite3_value) -> c_int;
    141 vfs_find: fn(Text) -> *mut sqlite3_vfs;
    142 vfs_register: fn(*mut sqlite3_vfs, c_int) -> c_int;
    148 randomness: fn(c_int, *mut c_void);
    167 log: fn(c_int, Text, ...);
    177 vtab_config: fn(*mut sqlite3, c_int, ...) -> c_int;
    187 uri_boolean: fn(Text, Text, c_int) -> c_int;
    189 uri_parameter: fn(Text, Text) -> Text;
    192 auto_extension: fn(EntryPoint) -> c_int;
    202 result_text64: fn(*mut sqlite3_context, Text, u64, isize, u8);
    246 filename_database: fn(Text) -> Text;
    247 filename_journal: fn(Text) -> Text;
    248 filename_wal: fn(Text) -> Text;
}

/// Returns `None` if this build of SQLite omits the routine.
///
/// # Safety
/// `table` has this position, and `F` is the type of the function there (X1).
unsafe fn routine<F: Copy>(table: *const Routine, position: usize) -> Option<F> {
    const { assert!(size_of::<Option<F>>() == size_of::<Routine>()) };
    // SAFETY: X1. A null pointer is the `None` of a function pointer.
    unsafe { mem::transmute_copy(&*table.add(position)) }
}

/// Makes the owner of `table` the host, or checks that it is the host already.
///
/// # Safety
/// `table` is the one that SQLite has passed to an entry point (X1).
pub(crate) unsafe fn install(table: *const Routine) -> Result<()> {
    // SAFETY: X1. Every version has this routine. Others are read only once the version is known.
    let version = unsafe {
        routine::<unsafe extern "C" fn() -> c_int>(table, LIBVERSION_NUMBER).map_or(0, |get| get())
    };
    if version < OLDEST_VERSION {
        let (major, minor, patch) = (version / 1_000_000, version / 1000 % 1000, version % 1000);
        return Err(format!("SQLite 3.40 or later is needed, and this is {major}.{minor}.{patch}"));
    }
    // SAFETY: X1, and the version has been checked.
    let api = unsafe { Api::read(table) }?;
    if !ptr::fn_addr_eq(API.get_or_init(|| api).vfs_find, api.vfs_find) {
        let cause = "another SQLite in this process has loaded this library";
        return Err(format!("{cause}; give each SQLite its own copy of the file"));
    }
    let host = Host {
        filename_database: api.filename_database,
        filename_journal: api.filename_journal,
        filename_wal: api.filename_wal,
        log: api.log,
        mprintf: api.mprintf,
        randomness: api.randomness,
        uri_boolean: api.uri_boolean,
        uri_parameter: api.uri_parameter,
        vfs_find: api.vfs_find,
        vfs_register: api.vfs_register,
    };
    // SAFETY: X1. Every other SQLite has been refused above.
    unsafe { host.install() };
    Ok(())
}

pub(crate) fn api() -> &'static Api {
    API.get().expect("the host is installed first")
}

/// The name of SQLite's default VFS.
pub(crate) fn default_vfs() -> String {
    // SAFETY: X1. A null name finds the default, and a registered VFS has a name.
    let name = unsafe { (api().vfs_find)(ptr::null()).as_ref().map(|it| CStr::from_ptr(it.zName)) };
    name.unwrap_or_default().to_string_lossy().into_owned()
}

/// The text of an error, as the user sees it.
pub(crate) fn message(cause: &str) -> CString {
    CString::new(format!("bufpool: {cause}").replace('\0', "\\0")).unwrap_or_default()
}

/// Returns the [`message`] in memory of the SQLite that owns `table`, which need not be the host.
///
/// # Safety
/// `table` is the one that SQLite has passed to an entry point (X1).
pub(crate) unsafe fn message_for(table: *const Routine, cause: &str) -> *mut c_char {
    // SAFETY: X1. Every version has this routine, and the format takes one C string.
    unsafe {
        let print = routine::<Printf>(table, MPRINTF);
        print.map_or(ptr::null_mut(), |print| print(c"%s".as_ptr(), message(cause).as_ptr()))
    }
}

#[cfg(test)]
mod tests {
    use std::sync::atomic::AtomicPtr;
    use std::sync::atomic::Ordering::SeqCst;

    use super::*;

    /// The number of routines in SQLite 3.40.
    const OLDEST_LEN: usize = 266;

    /// The routines of the linked SQLite that 3.40 has too.
    fn linked_table() -> [Routine; OLDEST_LEN] {
        static TABLE: AtomicPtr<Routine> = AtomicPtr::new(ptr::null_mut());
        extern "C" fn note(
            _: *mut rusqlite::ffi::sqlite3,
            _: *mut *mut c_char,
            table: *const rusqlite::ffi::sqlite3_api_routines,
        ) -> c_int {
            TABLE.store(table.cast_mut().cast(), SeqCst);
            0
        }
        // SAFETY: X1. Opening a connection runs `note`, and the table is static.
        unsafe {
            rusqlite::ffi::sqlite3_auto_extension(Some(note));
            rusqlite::Connection::open_in_memory().unwrap();
            *TABLE.load(SeqCst).cast()
        }
    }

    #[test]
    fn each_routine_is_at_its_position() {
        let table = linked_table();
        for &(position, address) in LINKED {
            assert_eq!(table[position], address, "position {position}");
        }
    }

    #[test]
    fn a_host_that_is_old_or_lacks_a_routine_is_refused() {
        extern "C" fn old_version() -> c_int {
            3_039_004
        }
        let refusal = |position: usize, routine| {
            let mut table = linked_table();
            table[position] = routine;
            // SAFETY: X1. The table is complete, and the replacement has the right type.
            unsafe { install(table.as_ptr()) }.unwrap_err()
        };
        assert_eq!(
            refusal(LIBVERSION_NUMBER, old_version as Routine),
            "SQLite 3.40 or later is needed, and this is 3.39.4"
        );
        assert_eq!(refusal(47, ptr::null()), "this SQLite was built without sqlite3_create_module");
    }
}
