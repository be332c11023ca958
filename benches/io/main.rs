//! The pool's I/O, direct unless said, beside bare loops of the same system calls. Linux only.
//!
//! `cargo bench --bench io [-- PARTS]`, where the parts are `misses`, `prefetch`, `scan`, `load`,
//! `checkpoint`, `backup`, `cached`, `plain`, `replay`, `short`, `writer`, `updates`, `latency`,
//! `task-hits`, `task-misses` and `task-timer`.

#[path = "../common/mod.rs"]
mod common;

#[cfg(target_os = "linux")]
mod bare;
#[cfg(target_os = "linux")]
mod interference;
#[cfg(target_os = "linux")]
mod read_ahead;
#[cfg(target_os = "linux")]
mod steady;
#[cfg(target_os = "linux")]
mod table;
#[cfg(target_os = "linux")]
mod tasks;
#[cfg(target_os = "linux")]
mod throughput;
#[cfg(target_os = "linux")]
mod updates;
#[cfg(target_os = "linux")]
mod writer;

#[cfg(target_os = "linux")]
fn main() -> common::Result {
    let directory = common::scratch()?;
    let path = table::create(directory.path())?;
    throughput::measure(&path)?;
    if common::is_wanted("plain") {
        read_ahead::plain_loops(&path)?;
    }
    if common::is_wanted("replay") {
        read_ahead::replay(&path)?;
    }
    if common::is_wanted("short") {
        read_ahead::short_scans(&path)?;
    }
    if common::is_wanted("writer") {
        writer::measure()?;
    }
    if common::is_wanted("updates") {
        updates::measure()?;
    }
    if common::is_wanted("latency") {
        interference::hit_latency(&path)?;
    }
    tasks::measure(&path)
}

#[cfg(not(target_os = "linux"))]
fn main() -> common::Result {
    Err("the bare loops need Linux".into())
}
