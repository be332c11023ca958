//! The SQL functions.

use std::ffi::{CStr, OsStr};
use std::os::unix::ffi::OsStrExt;

use bufpool::monitor::Estimator;

use crate::config::Setting;
use crate::instance;
use crate::value::{Result, Value};

pub(crate) struct Function {
    pub(crate) name: &'static CStr,
    /// SQLite passes exactly this many arguments to `call`.
    pub(crate) arity: u8,
    pub(crate) call: fn(&[Value]) -> Result<Value>,
}

pub(crate) static FUNCTIONS: [Function; 5] = [
    Function { name: c"bufpool_config", arity: 1, call: |it| Ok(Setting::find(&it[0])?.get()) },
    Function { name: c"bufpool_config", arity: 2, call: |it| Setting::find(&it[0])?.set(&it[1]) },
    Function { name: c"bufpool_reset_estimate", arity: 0, call: |_| reset_estimate() },
    Function { name: c"bufpool_start_trace", arity: 1, call: |it| start_trace(&it[0]) },
    Function {
        name: c"bufpool_stop_trace",
        arity: 0,
        call: |_| instance::stop_trace().map(Value::count),
    },
];

fn reset_estimate() -> Result<Value> {
    instance::inspect(|running| running.estimator.as_ref().map(Estimator::reset));
    Ok(Value::Null)
}

fn start_trace(path: &Value) -> Result<Value> {
    let Value::Text(bytes) = path else {
        return Err(format!("expected the path of a new file, not {path}"));
    };
    instance::start_trace(OsStr::from_bytes(bytes).as_ref())?;
    Ok(Value::Null)
}
