//! The entry points, and the handler that runs when the process exits.

use std::ffi::{c_char, c_int};
use std::io::{self, Write};

use super::{function, guarded, table};
use crate::sys::{self, Routine, sqlite3};
use crate::{host, instance};

/// Exports `load` under a name. One export must not call another, because the dynamic linker could
/// resolve that name to a different library.
macro_rules! entry_point {
    ($name:ident) => {
        #[unsafe(no_mangle)]
        unsafe extern "C" fn $name(
            db: *mut sqlite3,
            error: *mut *mut c_char,
            routines: *const Routine,
        ) -> c_int {
            // SAFETY: X1.
            unsafe { load(db, error, routines) }
        }
    };
}

// SQLite tries this name first, so the file may be renamed.
entry_point!(sqlite3_extension_init);
entry_point!(sqlite3_bufpoolvfs_init);

/// # Safety
/// The arguments are those that SQLite passes to an entry point (X1).
unsafe fn load(db: *mut sqlite3, error: *mut *mut c_char, routines: *const Routine) -> c_int {
    // A SQLite that was built without loadable extensions passes no table.
    if routines.is_null() {
        return sys::SQLITE_ERROR;
    }
    let outcome = guarded(|| {
        // SAFETY: X1.
        unsafe { host::install(routines) }?;
        if instance::register()? {
            // SAFETY: X1. The handler stays loaded, as the library does.
            unsafe { libc::atexit(at_exit) };
        }
        // SAFETY: X1. SQLite ignores an automatic extension that it has already.
        let code = match unsafe { (host::api().auto_extension)(on_connect) } {
            // SAFETY: X1.
            sys::SQLITE_OK => unsafe { on_connect(db, error, routines) },
            code => code,
        };
        match code {
            sys::SQLITE_OK => Ok(sys::SQLITE_OK_LOAD_PERMANENTLY),
            code => Err(format!("SQLite refused the functions and tables: error {code}")),
        }
    });
    outcome.unwrap_or_else(|cause| {
        // SAFETY: X1. SQLite frees the message.
        unsafe { error.write(host::message_for(routines, &cause)) };
        sys::SQLITE_ERROR
    })
}

/// Gives a connection the functions and the tables.
unsafe extern "C" fn on_connect(db: *mut sqlite3, _: *mut *mut c_char, _: *const Routine) -> c_int {
    // SAFETY: X1.
    match unsafe { function::create_all(db) } {
        // SAFETY: X1.
        sys::SQLITE_OK => unsafe { table::create_all(db) },
        // The connection has them already, and can't replace them while a statement runs. That
        // statement is typically `SELECT load_extension(...)`.
        sys::SQLITE_BUSY => sys::SQLITE_OK,
        code => code,
    }
}

extern "C" fn at_exit() {
    if let Err(cause) = guarded(instance::finish_at_exit) {
        // No caller is left to tell, and a trace with a hole would give a wrong curve.
        _ = writeln!(io::stderr(), "bufpool: {cause}");
    }
}
