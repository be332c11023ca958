//! Each call whose cost could depend on a size, at a usual size and at ten times that size.
//!
//! A call's *job* is what its caller asks for. If the job stays the same, the ratio should be near
//! 1, and if it grows with the size, near 10. A star marks a ratio of over three times that.

mod file;
mod pool;

use std::hint::black_box;

use crate::common::{Result, digits, seconds};

pub(crate) fn measure() -> Result {
    pool::measure()?;
    file::measure()
}

/// The seconds that `call` takes, including the dropping of its result.
fn time<T>(call: impl FnOnce() -> bufpool::Result<T>) -> Result<f64> {
    seconds(|| Ok(black_box(call()).map(drop)?))
}

/// The same for a call that can't fail.
fn time_plain<T>(call: impl FnOnce() -> T) -> Result<f64> {
    time(|| Ok(call()))
}

fn marked(ratio: f64, job_grows: bool) -> String {
    let due = if job_grows { 10.0 } else { 1.0 };
    format!("{}{}", if ratio > 3.0 * due { "* " } else { "" }, digits(ratio))
}
