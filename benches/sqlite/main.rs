//! SQLite on the pool, beside stock SQLite with the same memory.
//!
//! `cargo bench --bench sqlite [-- WORDS]`. The words choose among the parts `mix`, `reopen` and
//! `cold`, the journal modes `wal` and `delete`, and the sizes `fits` and `spills`.

#[path = "../common/mod.rs"]
mod common;

#[cfg(target_os = "linux")]
mod cold_scan;
#[cfg(unix)]
mod contender;
#[cfg(unix)]
mod mix;
#[cfg(unix)]
mod reopen;

#[cfg(unix)]
fn main() -> common::Result {
    let directory = common::scratch()?;
    for part in common::chosen(&["mix", "reopen", "cold"], |name| name) {
        match part {
            "mix" => mix::measure(directory.path())?,
            "reopen" => reopen::measure(directory.path())?,
            _ => cfg_select! {
                target_os = "linux" => cold_scan::measure(directory.path())?,
                _ => println!("A cold scan needs Linux."),
            },
        }
    }
    Ok(())
}

#[cfg(not(unix))]
fn main() -> common::Result {
    Err("the VFS needs Unix".into())
}
