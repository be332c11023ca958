//! The stores, through their public interface.

mod allocation;
mod backup;
mod bad_sectors;
mod crash;
mod damage;
mod devices;
mod faults;
mod full_disk;
mod heap;
mod model;
mod opening;
#[cfg(target_os = "linux")]
mod processes;
mod raw;
mod recovery;
mod salvage;
mod support;
mod threads;
