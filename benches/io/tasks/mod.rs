//! Asynchronous requests on tokio, beside blocking calls, `spawn_blocking` and a bare loop.

mod hits;
mod misses;
mod timer;

use std::path::Path;

use tokio::runtime::{Builder, Runtime};

use crate::common::{Result, is_wanted};

/// The number of tasks, and the depth of the bare loop.
const TASKS: usize = 128;

pub(crate) fn measure(path: &Path) -> Result {
    if is_wanted("task-hits") {
        hits::measure(path)?;
    }
    if is_wanted("task-misses") {
        misses::measure(path)?;
    }
    if is_wanted("task-timer") {
        timer::measure(path)?;
    }
    Ok(())
}

fn one_thread() -> Result<Runtime> {
    Ok(Builder::new_current_thread().enable_time().build()?)
}
