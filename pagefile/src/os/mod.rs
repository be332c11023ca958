//! Living in somebody else's process: `fork`, descriptors, locks and memory.
//!
//! The crates of this project share these. They are not part of the API.

mod descriptor;
mod locks;
mod mapping;
mod process;

pub use descriptor::{Descriptor, avoiding_standard_descriptors};
pub use locks::{Condvar, Mutex, MutexGuard, RwLock};
pub use mapping::map_zeroed;
pub use process::{INHERITED, PerProcess, Process, thread_builder};
