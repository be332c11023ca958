//! The stores, through their public interface.

mod allocation;
mod crash;
mod damage;
mod devices;
mod faults;
mod heap;
mod model;
mod opening;
#[cfg(target_os = "linux")]
mod processes;
mod raw;
mod support;
mod threads;
