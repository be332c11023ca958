//! The virtual-table module through which SQLite reads each [`Table`].

use std::ffi::{c_char, c_int, c_void};
use std::{iter, ptr};

use super::function::set_result;
use super::guarded;
use crate::host::{api, message};
use crate::sys::{self, sqlite3, sqlite3_module, sqlite3_vtab, sqlite3_vtab_cursor};
use crate::tables::{Row, Rows, TABLES, Table};
use crate::value::Result;

/// Without `xCreate` a table exists under its module's name alone, and without `xUpdate` it is
/// read-only.
static MODULE: sqlite3_module = sqlite3_module {
    iVersion: 1,
    xCreate: None,
    xConnect: connect,
    xBestIndex: best_index,
    xDisconnect: disconnect,
    xDestroy: None,
    xOpen: open,
    xClose: close,
    xFilter: filter,
    xNext: next,
    xEof: eof,
    xColumn: column,
    xRowid: rowid,
    others: [None; 7],
};

#[repr(C)]
struct VirtualTable {
    base: sqlite3_vtab,
    table: &'static Table,
}

#[repr(C)]
struct Cursor {
    base: sqlite3_vtab_cursor,
    table: &'static Table,
    rows: Rows,
    /// `None` at the end.
    row: Option<Row>,
    rowid: i64,
}

/// Returns the first result code that is not `SQLITE_OK`, if there is one.
///
/// # Safety
/// `db` is an open connection (X1).
pub(super) unsafe fn create_all(db: *mut sqlite3) -> c_int {
    let mut codes = TABLES.iter().map(|table| {
        let data = ptr::from_ref(table).cast_mut().cast();
        // SAFETY: X1. The name, the module and the data are static.
        unsafe { (api().create_module)(db, table.name.as_ptr(), &MODULE, data) }
    });
    codes.find(|&code| code != sys::SQLITE_OK).unwrap_or(sys::SQLITE_OK)
}

unsafe extern "C" fn connect(
    db: *mut sqlite3,
    data: *mut c_void,
    _: c_int,
    _: *const *const c_char,
    out: *mut *mut sqlite3_vtab,
    _: *mut *mut c_char,
) -> c_int {
    // SAFETY: X3. `create_all` registered a static `Table`, and these calls belong in `xConnect`.
    unsafe {
        let table = &*data.cast::<Table>();
        let code = match (api().declare_vtab)(db, table.schema.as_ptr()) {
            // The tables show other databases' paths, so no view or trigger may read them.
            sys::SQLITE_OK => (api().vtab_config)(db, sys::SQLITE_VTAB_DIRECTONLY),
            code => code,
        };
        if code == sys::SQLITE_OK {
            let base = sqlite3_vtab::default();
            out.write(Box::into_raw(Box::new(VirtualTable { base, table })).cast());
        }
        code
    }
}

/// Every scan reads all rows, which is the plan that SQLite has filled in.
unsafe extern "C" fn best_index(_: *mut sqlite3_vtab, _: *mut c_void) -> c_int {
    sys::SQLITE_OK
}

unsafe extern "C" fn disconnect(vtab: *mut sqlite3_vtab) -> c_int {
    // SAFETY: X3. `connect` made the box, and this is its last use.
    drop(unsafe { Box::from_raw(vtab.cast::<VirtualTable>()) });
    sys::SQLITE_OK
}

unsafe extern "C" fn open(vtab: *mut sqlite3_vtab, out: *mut *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: X3.
    let table = unsafe { (*vtab.cast::<VirtualTable>()).table };
    let base = sqlite3_vtab_cursor { pVtab: vtab };
    let cursor = Cursor { base, table, rows: Box::new(iter::empty()), row: None, rowid: 0 };
    // SAFETY: X3.
    unsafe { out.write(Box::into_raw(Box::new(cursor)).cast()) };
    sys::SQLITE_OK
}

unsafe extern "C" fn close(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: X3. `open` made the box, and this is its last use.
    let cursor = unsafe { Box::from_raw(cursor.cast::<Cursor>()) };
    // The cursor may hold the last handle on a pool. SQLite ignores this method's result.
    _ = bufpool::os::contain(|| drop(cursor));
    sys::SQLITE_OK
}

unsafe extern "C" fn filter(
    cursor: *mut sqlite3_vtab_cursor,
    _: c_int,
    _: *const c_char,
    _: c_int,
    _: *mut *mut sys::sqlite3_value,
) -> c_int {
    let restart = |cursor: &mut Cursor| {
        (cursor.rows, cursor.rowid) = ((cursor.table.scan)()?, 0);
        Ok(())
    };
    // SAFETY: X3.
    unsafe { advance(cursor, restart) }
}

unsafe extern "C" fn next(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: X3.
    unsafe { advance(cursor, |_| Ok(())) }
}

/// Runs `prepare`, and then moves to the next row.
///
/// # Safety
/// `cursor` is the one that a method has been given (X3).
unsafe fn advance(
    cursor: *mut sqlite3_vtab_cursor,
    prepare: impl FnOnce(&mut Cursor) -> Result<()>,
) -> c_int {
    // SAFETY: X3.
    let cursor = unsafe { &mut *cursor.cast::<Cursor>() };
    cursor.row = None;
    let outcome = guarded(|| {
        prepare(cursor)?;
        cursor.row = cursor.rows.next();
        cursor.rowid += 1;
        Ok(())
    });
    let Err(cause) = outcome else { return sys::SQLITE_OK };
    // SAFETY: X3. A table's message is null or SQLite's memory, and the format takes one C string.
    unsafe {
        let slot = &mut (*cursor.base.pVtab).zErrMsg;
        (api().free)(slot.cast());
        *slot = (api().mprintf)(c"%s".as_ptr(), message(&cause).as_ptr());
        if slot.is_null() { sys::SQLITE_NOMEM } else { sys::SQLITE_ERROR }
    }
}

unsafe extern "C" fn eof(cursor: *mut sqlite3_vtab_cursor) -> c_int {
    // SAFETY: X3.
    unsafe { &(*cursor.cast::<Cursor>()).row }.is_none().into()
}

unsafe extern "C" fn column(
    cursor: *mut sqlite3_vtab_cursor,
    context: *mut sys::sqlite3_context,
    index: c_int,
) -> c_int {
    // SAFETY: X3.
    let row = unsafe { &(*cursor.cast::<Cursor>()).row };
    if let Some(value) = row.as_ref().and_then(|row| row.get(index as usize)) {
        // SAFETY: X2.
        unsafe { set_result(context, value) };
    }
    sys::SQLITE_OK
}

unsafe extern "C" fn rowid(cursor: *mut sqlite3_vtab_cursor, out: *mut i64) -> c_int {
    // SAFETY: X3.
    unsafe { out.write((*cursor.cast::<Cursor>()).rowid) };
    sys::SQLITE_OK
}
