//! Registers the SQL functions, and converts their arguments and results.

use std::ffi::c_int;
use std::{ptr, slice};

use super::guarded;
use crate::functions::{FUNCTIONS, Function};
use crate::host::{api, message};
use crate::sys::{self, sqlite3, sqlite3_context, sqlite3_value};
use crate::value::{Result, Value};

/// SQLite 3.40 keeps a direct-only function out of a CHECK constraint only if it is deterministic
/// too. That flag merely makes a call with constant arguments run once in a statement.
const FLAGS: c_int = sys::SQLITE_UTF8 | sys::SQLITE_DIRECTONLY | sys::SQLITE_DETERMINISTIC;

/// Returns the first result code that is not `SQLITE_OK`, if there is one.
///
/// # Safety
/// `db` is an open connection (X1).
pub(super) unsafe fn create_all(db: *mut sqlite3) -> c_int {
    let mut codes = FUNCTIONS.iter().map(|function| {
        let (name, arity) = (function.name.as_ptr(), function.arity.into());
        let (data, none) = (ptr::from_ref(function).cast_mut().cast(), ptr::null());
        // SAFETY: X1. The name and the data are static.
        unsafe { (api().create_function)(db, name, arity, FLAGS, data, call, none, none) }
    });
    codes.find(|&code| code != sys::SQLITE_OK).unwrap_or(sys::SQLITE_OK)
}

unsafe extern "C" fn call(
    context: *mut sqlite3_context,
    count: c_int,
    values: *mut *mut sqlite3_value,
) {
    let outcome = guarded(|| {
        // SAFETY: X2. `create_all` registered a static `Function`.
        let function = unsafe { &*(api().user_data)(context).cast::<Function>() };
        // SAFETY: X2.
        let arguments = (0..count as usize).map(|index| unsafe { read(*values.add(index)) });
        (function.call)(&arguments.collect::<Result<Vec<_>>>()?)
    });
    match outcome {
        // SAFETY: X2.
        Ok(value) => unsafe { set_result(context, &value) },
        // SAFETY: X2. SQLite copies the C string.
        Err(cause) => unsafe { (api().result_error)(context, message(&cause).as_ptr(), -1) },
    }
}

/// # Safety
/// `value` is an argument of the running call (X2).
unsafe fn read(value: *mut sqlite3_value) -> Result<Value> {
    let api = api();
    // SAFETY: X2. The text has the length that is asked for after it, and is copied at once.
    unsafe {
        Ok(match (api.value_type)(value) {
            sys::SQLITE_NULL => Value::Null,
            sys::SQLITE_INTEGER => Value::Integer((api.value_int64)(value)),
            sys::SQLITE_FLOAT => Value::Real((api.value_double)(value)),
            sys::SQLITE_TEXT => match (api.value_text)(value) {
                text if text.is_null() => return Err("out of memory".into()),
                text => Value::text(slice::from_raw_parts(text, (api.value_bytes)(value) as usize)),
            },
            _ => Value::Blob,
        })
    }
}

/// # Safety
/// `context` is that of the running call (X2).
pub(super) unsafe fn set_result(context: *mut sqlite3_context, value: &Value) {
    let api = api();
    // SAFETY: X2. SQLite copies the text.
    unsafe {
        match value {
            Value::Null | Value::Blob => (api.result_null)(context),
            Value::Integer(number) => (api.result_int64)(context, *number),
            Value::Real(number) => (api.result_double)(context, *number),
            Value::Text(text) => {
                let (start, len) = (text.as_ptr().cast(), text.len() as u64);
                let encoding = sys::SQLITE_UTF8 as u8;
                (api.result_text64)(context, start, len, sys::SQLITE_TRANSIENT, encoding);
            }
        }
    }
}
