//! The pool, through its public API. "Rule" numbers are those of `docs/architecture.md`.

mod support;

mod agreement;
mod allocation;
mod background;
mod backup;
mod closing;
mod crash;
mod errors;
mod eviction;
mod files;
#[cfg(target_os = "linux")]
mod fork;
mod guards;
mod heap;
mod hit_queues;
mod hostile;
mod io_threads;
mod loading;
mod logging;
mod partitions;
mod poison;
mod progress;
mod read_ahead;
mod resizing;
#[cfg(target_os = "linux")]
mod resources;
mod rings;
mod sequential;
mod sparse;
mod stress;
mod tasks;
mod transactions;
mod unwritable;
mod waiting;
mod write_back;
mod write_through;
