//! The stores, through their public interface.

mod allocation;
mod async_reads;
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
#[cfg(target_os = "linux")]
mod reactor;
mod recovery;
mod salvage;
mod support;
mod threads;
