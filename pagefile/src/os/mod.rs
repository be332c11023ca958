//! What a library needs in order to be safe inside its host process: detection of `fork`, file
//! descriptors, locks, memory mappings and catching panics.
//!
//! The crates of this project share these items. They are not part of the public API.

mod descriptor;
mod locks;
mod mapping;
mod process;
mod unwind;

pub use descriptor::{Descriptor, avoiding_standard_descriptors};
pub use locks::{Condvar, Mutex, MutexGuard, RwLock, unlock_fairly};
pub use mapping::{map_zeroed, reserve_zeroed};
pub use process::{INHERITED, PerProcess, Process, thread_builder};
pub use unwind::contain;
